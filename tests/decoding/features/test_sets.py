import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import features_reference as reference
from decoding.features import FEATURE_NAMES, WINDOW_S, add_deltas, eeg_features
from decoding.features.kpca import apply_kpca, fit_kpca
from studyio.errors import UserError

every_kind = pytest.mark.parametrize("kind", FEATURE_NAMES)


def assert_equals_libraries(eeg, sfreq, kind, rate=100.0, window_s=None, rtol=1e-7):
    found = eeg_features(eeg, sfreq, kind, rate=rate, window_s=window_s)
    windows = reference.windows(eeg.astype(float), sfreq, window_s or WINDOW_S[kind], rate)
    expected = getattr(reference, kind)(windows, sfreq)
    assert found.shape == expected.shape
    for index, name in enumerate(FEATURE_NAMES[kind]):
        atol = 1e-3 * rtol * np.abs(expected[..., index]).max()
        np.testing.assert_allclose(found[..., index], expected[..., index], rtol, atol, err_msg=name)


@pytest.fixture(scope="module")
def real_eeg(real_data):
    """Volts at 1 kHz, in the amplifier's steps, so that neighbouring samples are often equal."""
    return mne.io.read_raw(real_data / "formats" / "test.vhdr", verbose="error").get_data("eeg")[:9, :1400]


@every_kind
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e6, 0), (1, 0.3), (1e6, -3e5)])
def test_equals_the_libraries_on_real_eeg(real_eeg, kind, unit, offset):
    assert_equals_libraries(real_eeg * unit + offset, 1000, kind, rate=100 if kind != "fractal" else 20)


@every_kind
def test_equals_the_libraries_with_more_frames_than_samples(real_data, kind):
    eeg = np.load(real_data / "dtu" / "DTU_S11_000.npz")["eeg"].T[:10, :800]
    assert_equals_libraries(eeg, 64, kind)


def test_stft_magnitude_is_librosas(real_eeg):
    import librosa

    expected = np.abs(librosa.stft(real_eeg, n_fft=100, hop_length=10, center=False)).mean(axis=1).T
    np.testing.assert_allclose(eeg_features(real_eeg, 1000, "wavelet")[..., 0], expected, rtol=1e-9)


@every_kind
@settings(max_examples=25)
@given(
    length=st.integers(9, 70),
    sfreq=st.sampled_from([50.0, 64.0, 100.0]),
    rate=st.sampled_from([0.7, 12.5, 31.25, 100.0]),
    n_channels=st.integers(1, 9),
    walk=st.booleans(),
)
def test_equals_the_libraries_for_any_framing(kind, length, sfreq, rate, n_channels, walk):
    eeg = np.random.default_rng(length).standard_normal((n_channels, 160))
    assert_equals_libraries(eeg.cumsum(axis=1) if walk else eeg, sfreq, kind, rate, length / sfreq)


@every_kind
def test_whole_numbers_with_many_ties(kind):
    eeg = np.random.default_rng(0).integers(-2, 3, (8, 400), dtype=np.int16)
    assert_equals_libraries(eeg, 100, kind, window_s=0.6)


@every_kind
def test_a_huge_spike_leaves_no_trace_in_later_frames(kind):
    eeg = np.random.default_rng(0).standard_normal((2, 600))
    spiked = eeg.copy()
    spiked[0, 100] = 1e12
    found, expected = (eeg_features(x, 100, kind, window_s=0.5)[101:] for x in (spiked, eeg))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("level", [0.0, 0.1, -3e5])
def test_flat_windows_have_the_documented_values(level):
    eeg = np.full((2, 3000), level)
    eeg[1, :500] += np.random.default_rng(0).standard_normal(500)
    for kind, columns, expected in [
        ("statistical", slice(None), [abs(level), 0, level, 0, 0]),
        ("wavelet", slice(1, None), [np.log2(53) if level else 0, 0]),
        ("fractal", slice(None), [0, 0.5, 1]),
    ]:
        found = eeg_features(eeg, 1000, kind)
        assert np.isfinite(found).all()
        np.testing.assert_allclose(found[50:, :, columns] - expected, 0, atol=1e-9)


@every_kind
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_a_hole_spoils_only_the_frames_that_hold_it(kind, hole):
    eeg = np.random.default_rng(0).standard_normal((3, 400)) + 1e7
    expected = eeg_features(eeg, 100, kind, window_s=0.5)
    expected[151:201, 1] = np.nan
    eeg[1, 200] = hole
    np.testing.assert_allclose(eeg_features(eeg, 100, kind, window_s=0.5), expected, rtol=1e-6)
    np.testing.assert_equal(eeg[1, 200], hole)


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        ((31, 99), {}, "shorter than one window"),
        ((31, 999), {"kind": "fractal"}, "shorter than one window"),
        ((1000,), {}, r"\(channels, samples\)"),
        ((2, 1000), {"kind": "wavelets"}, "Did you mean 'wavelet'"),
        ((2, 1000), {"window_s": 0.002}, "holds 2 samples"),
        ((2, 1000), {"rate": 0}, "rate is 0"),
        ((2, 1000), {"sfreq": float("nan")}, "sfreq is nan"),
        ((2, 1000), {"rate": 1e12}, "too many"),
    ],
)
def test_mistakes_get_a_clear_error(shape, arguments, message):
    with pytest.raises(UserError, match=message):
        eeg_features(np.zeros(shape), **{"sfreq": 1000, "kind": "statistical"} | arguments)


@pytest.mark.parametrize(
    ("kind", "n_components", "widths"),
    [("statistical", 30, [155, 30, 90]), ("wavelet", 50, [93, 50, 150]), ("fractal", None, [93, 93, 279])],
)
def test_dimensions_are_the_papers(kind, n_components, widths):
    features = eeg_features(np.random.default_rng(0).standard_normal((31, 2000)), 1000, kind)
    frames = features.reshape(len(features), -1)
    reduced = apply_kpca(fit_kpca([frames], n_components), frames) if n_components else frames
    assert [x.shape[1] for x in (frames, reduced, add_deltas(reduced))] == widths


@pytest.mark.parametrize(
    ("n_frames", "mode"), [(40, "interp"), (9, "interp"), (8, "nearest"), (1, "nearest")]
)
def test_deltas_are_librosas(n_frames, mode):
    from librosa.feature import delta

    frames = np.random.default_rng(0).standard_normal((n_frames, 4))
    expected = [frames, *(delta(frames.T, order=order, mode=mode).T for order in (1, 2))]
    np.testing.assert_allclose(add_deltas(frames), np.hstack(expected), atol=1e-12)
