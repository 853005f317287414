import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as dsp

from decoding.cleaning import CleaningSettings, correct_baseline
from studyio.errors import UserError
from studyio.events import GAP, JOIN, Event
from studyio.study import Recording
from studyio.study_writer import RecordingData, add_recording

CHAIN = {"low_hz": 1, "high_hz": 40, "notch": True, "mains_hz": 50, "sfreq": 100}


def noise(n_channels, n_samples):
    return np.random.default_rng(0).standard_normal((n_channels, n_samples)).astype(np.float32)


def test_nothing_is_on_by_default(as_raw, clean):
    cleaned = clean(as_raw(noise(3, 500)))
    np.testing.assert_equal(cleaned.signal, noise(3, 500))
    assert (cleaned.sfreq, cleaned.channels, cleaned.missing) == (250, ("Fp1", "Fz", "F3"), ())


@pytest.mark.parametrize(
    ("kind", "low_hz", "high_hz"), [("butterworth", 0.1, 70), ("chebyshev", 1, 45), ("fir", 0.5, 50)]
)
def test_the_papers_band_passes_equal_scipy_and_mne(as_raw, clean, kind, low_hz, high_hz):
    signal, band = (
        noise(2, 50_000) + 100,
        {"Wn": (low_hz, high_hz), "btype": "band", "fs": 250, "output": "sos"},
    )
    if kind == "fir":
        expected = mne.filter.filter_data(signal.astype(float), 250, low_hz, high_hz, verbose="error")
    else:
        sos = dsp.butter(4, **band) if kind == "butterworth" else dsp.cheby1(4, 0.5, **band)
        expected = dsp.sosfiltfilt(sos, signal.astype(float))
    found = clean(as_raw(signal), filter=kind, low_hz=low_hz, high_hz=high_hz).signal
    np.testing.assert_allclose(found[:, 15_000:-15_000], expected[:, 15_000:-15_000], atol=1e-4)
    assert np.abs(found).max() < 5, "the offset rings at the ends"


@pytest.mark.parametrize(
    ("kind", "sfreq"), [("butterworth", 0), ("chebyshev", 64), ("fir", 125), ("fir", 300)]
)
def test_causal_cleaning_never_looks_ahead(as_raw, clean, kind, sfreq):
    options = {"filter": kind, "low_hz": 1, "high_hz": 40, "notch": True, "mains_hz": 50, "sfreq": sfreq}
    signal = noise(2, 3000)
    for causal in (True, False):
        whole, start = (clean(as_raw(x), causal=causal, **options).signal for x in (signal, signal[:, :2000]))
        assert np.allclose(whole[:, : start.shape[1]], start, atol=1e-6) == causal


@pytest.mark.parametrize(("old", "new"), [(1000, 64), (512, 125), (100, 64)])
def test_causal_resampling_only_delays_slow_waves_and_stops_aliases(as_raw, clean, old, new):
    times = np.arange(8 * old) / old
    waves = np.sin(2 * np.pi * np.outer([5, 0.75 * new], times))
    slow, fast = clean(as_raw(waves, old), causal=True, sfreq=new).signal[:, new:]
    response = dsp.freqz_sos(dsp.butter(6, 0.4 * new, fs=old, output="sos"), [5], fs=old)[1]
    late = np.arange(new, 8 * new) / new - 1 / old
    np.testing.assert_allclose(slow, np.sin(2 * np.pi * 5 * late + np.angle(response)), atol=0.015)
    assert np.abs(fast).max() < 0.03


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_notch_finds_the_mains_and_its_harmonics(as_raw, clean, mains_hz):
    phase = 2 * np.pi * np.arange(5000) / 500
    kept = np.sin(10 * phase) + np.sin((110 - mains_hz) * phase) / 10
    hum = np.sin(mains_hz * phase) + np.sin(3 * mains_hz * phase)
    found = clean(as_raw(kept + hum + noise(2, 5000) / 1000, 500), notch=True).signal
    assert np.abs(found - kept)[:, 500:-500].max() < 0.02


@settings(max_examples=30)
@given(
    rates=st.sampled_from([(1000, 256), (1000, 64), (512, 125), (64, 256), (600.615, 128), (500, 256 / 3)]),
    seam_s=st.floats(1.0, 2.0),
)
def test_resampling_keeps_the_time_of_every_stretch(as_raw, clean, rates, seam_s):
    old, new = rates
    raw = as_raw([np.sin(2 * np.pi * 7 * np.arange(int(4 * old)) / old) + 50], old)
    cleaned = clean(raw.set_annotations(mne.Annotations(seam_s, 0, JOIN)), sfreq=new)
    times = np.arange(cleaned.signal.shape[1]) / cleaned.sfreq
    inside = (np.abs(times - seam_s) > 0.4) & (times > 0.4) & (times < 3.6)
    assert abs(len(times) - 4 * new) <= 1
    assert not cleaned.missing
    np.testing.assert_allclose(
        cleaned.signal[0, inside], np.sin(2 * np.pi * 7 * times[inside]) + 50, atol=5e-3
    )


def test_seams_and_gaps_of_a_study_do_not_spread(tmp_path, as_raw, clean):
    def cleaned(subject, middle):
        signal = 1e-5 * noise(4, 7500)
        signal[:, 2500:4750] += middle
        signal[:, 4750:5000] = 0
        recording = Recording(tmp_path, subject, "01", "listen", 1)
        events = [Event(10.0, 0.0, JOIN), Event(19.0, 1.0, GAP)]
        add_recording(recording, RecordingData(signal, as_raw(signal).info, events))
        return clean(recording.read_raw(), **CHAIN)

    plain, stepped = cleaned("01", 0), cleaned("02", 0.01)
    np.testing.assert_allclose(stepped.signal, plain.signal, atol=1e-8)
    assert plain.missing == ((19.0, 20.0),)
    assert not plain.signal[:, 1900:2000].any()
    assert plain.signal[:, [1899, 2000]].all()


def test_a_nan_stays_in_its_channel_and_its_time(as_raw, clean):
    signal = noise(4, 7500) + 1000
    whole = clean(as_raw(signal), **CHAIN).signal
    signal[1, 2500:2750] = np.nan
    signal[1, 2752:2760] = np.inf
    holed = clean(as_raw(signal), **CHAIN)
    np.testing.assert_equal(holed.signal[[0, 2, 3]], whole[[0, 2, 3]])
    np.testing.assert_allclose(holed.signal[1, 1500:], whole[1, 1500:], atol=1e-3)
    assert np.abs(holed.signal).max() < 4
    assert holed.missing == ((10.0, 11.0), (11.01, 11.04))
    averaged = clean(as_raw(signal), reference="average", **CHAIN)
    assert averaged.missing == holed.missing
    assert not averaged.signal[:, 1000:1100].any()


def test_edges_above_the_nyquist_frequency(as_raw, clean):
    raw = as_raw(noise(2, 640), 64)
    np.testing.assert_equal(clean(raw, high_hz=70, notch=True).signal, noise(2, 640))
    with pytest.raises(UserError, match=r"--set cleaning\.low_hz=0"):
        clean(raw, low_hz=40)


def test_baseline_correction():
    trial = np.array([[1.0, 3.0, 10.0, 10.0]])
    np.testing.assert_equal(correct_baseline(trial, 2, CleaningSettings(baseline_s=1)), [[-1, 1, 8, 8]])
    np.testing.assert_equal(correct_baseline(trial, 2, CleaningSettings()), [[1, 3, 10, 10]])
