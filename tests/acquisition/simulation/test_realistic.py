import numpy as np
import pytest
from scipy import signal as dsp

from acquisition.importing import ImportOptions, import_path
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.voice import VOICE_RATE, synthesize
from paradigms.simulate import simulate_study
from studyio.errors import UserError


def session(text, **options):
    subject = SimulatedSubject("01", sfreq=128.0, profile="realistic", **options)
    subject.hear(0.5, synthesize(text), VOICE_RATE)
    subject.speak(3.0, text, 3.0)
    return subject


def test_at_signal_0_the_eeg_is_the_same_whatever_is_said():
    short, long = (session(text, signal=0).eeg(900) for text in ("Yes.", "The ferry leaves at seven."))
    np.testing.assert_array_equal(short, long)


def test_speaking_moves_the_temples_slowly():
    subject = session("The ferry leaves at seven.")
    movement = subject.eeg(900) - session("The ferry leaves at seven.", without=["movement"]).eeg(900)
    size = dict(zip(subject.channels, movement.std(axis=1), strict=True))
    hertz, power = dsp.periodogram(movement[subject.channels.index("F7")], 128)
    assert min(size["F7"], size["T8"]) > 5 * size["FC1"] and power[hertz < 5].sum() > 0.95 * power.sum()


def test_each_electrodes_noise_changes_over_a_session():
    def spread(profile):
        minutes = np.hsplit(SimulatedSubject("01", sfreq=128.0, profile=profile).eeg(128 * 480), 8)
        return np.median(np.std([np.log(np.diff(each, 2).std(axis=1)) for each in minutes], axis=0))

    assert spread("linear") < 0.03 and 0.06 < spread("realistic") < 0.25


def test_a_background_has_the_recordings_cap_and_spectra_and_none_of_its_samples(real_data, tmp_path):
    file = sorted((real_data / "tones").glob("*.csv"))[0]
    (real,) = import_path(file, tmp_path / "own", ImportOptions(subject="01", unit="uV", mains=60))
    overrides = ["prompts.count=40"]
    (made,) = simulate_study(
        "listen", tmp_path / "study", subjects=1, overrides=overrides, background=real.root
    )
    raws = [each.read_raw().pick("eeg") for each in (real, made)]
    assert made.simulated and raws[0].ch_names == raws[1].ch_names and made.details["background"] == real.name
    ours, theirs = (raw.get_data()[:, : 100 * 256] for raw in raws)
    ratio = np.divide(*(dsp.welch(each, 256, average="median")[1][:, 4:100] for each in (theirs, ours)))
    assert 0.7 < np.median(ratio) < 1.5
    a, b = (np.diff(each[1]) for each in (ours, theirs))
    assert dsp.correlate(a, b).max() < 0.5 * np.linalg.norm(a) * np.linalg.norm(b)


def test_a_wrong_profile_or_background_is_refused_before_anything_is_written(tmp_path):
    for options, words in (
        ({"profile": "realistik"}, "realistic"),
        ({"background": tmp_path}, "eegspeech import"),
    ):
        with pytest.raises(UserError, match=words):
            simulate_study("listen-speak", tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()
