import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as dsp

from acquisition.simulation.caps import CAPS
from acquisition.simulation.subject import SimulatedSubject
from acquisition.simulation.timing import Timing, warp_speech
from acquisition.simulation.voice import VOICE_RATE, RecordedVoice, restart_espeak, synthesize
from studyio.audio import write_audio
from studyio.errors import UserError


def session(text, label="01", **options):
    subject = SimulatedSubject(label, sfreq=250.0, **options)
    subject.hear(0.5, synthesize(text), VOICE_RATE)
    subject.speak(3.0, text, 3.0)
    subject.imagine(6.5, text, 3.0)
    return subject


def test_at_signal_0_the_eeg_is_the_same_whatever_is_said():
    short, long = "Yes.", "The ferry leaves at seven."
    np.testing.assert_array_equal(session(short, signal=0).eeg(2500), session(long, signal=0).eeg(2500))
    assert not np.allclose(session(short, signal=1).eeg(2500), session(long, signal=1).eeg(2500), atol=1e-7)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 700), min_size=1, max_size=6))
def test_block_sizes_change_nothing(sizes):
    in_blocks = session("Good morning.")
    joined = np.hstack([in_blocks.eeg(size) for size in sizes])
    np.testing.assert_array_equal(joined, session("Good morning.").eeg(sum(sizes)))


def test_the_response_follows_the_sound_and_differs_between_subjects():
    def response(label):
        with_it, without_it = (session("Good morning.", label, signal=x).eeg(700) for x in (10, 0))
        return with_it - without_it

    first, second = response("01"), response("02")
    assert not first[:, :125].any()
    assert np.abs(first[:, 135:300]).max() > 1e-6
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] < 0.9


def test_the_background_has_a_slope_alpha_and_mains():
    subject = SimulatedSubject("01", sfreq=250.0)
    hertz, power = dsp.welch(subject.eeg(15_000), 250.0, nperseg=250)
    occipital = dict(zip(hertz, power[subject.channels.index("O1")], strict=True))
    assert occipital[2] > 5 * occipital[30]
    assert max(occipital[9], occipital[10], occipital[11]) > 3 * occipital[6]
    assert occipital[50] > 5 * occipital[45]


def test_muscles_work_in_speaking_and_not_in_imagining():
    muscle = session("Good morning.").eeg(2500) - session("Good morning.", without=["muscle"]).eeg(2500)
    assert muscle[:, 750:1500].std() > 1e-6
    assert not muscle[:, 1600:].any()


def test_a_warp_moves_events_and_keeps_the_pitch():
    tone = np.sin(2 * np.pi * 200 * np.arange(VOICE_RATE) / VOICE_RATE)
    tone[VOICE_RATE // 2 :] = 0
    warped = warp_speech(tone, Timing((0.3, 0.7, 1.1, 1.3, 1.5)))
    assert np.flatnonzero(np.abs(warped) > 0.3)[-1] / VOICE_RATE == pytest.approx(0.8, abs=0.02)
    assert np.abs(np.fft.rfft(warped, VOICE_RATE)).argmax() == pytest.approx(200, abs=2)


@pytest.mark.parametrize(("cap", "n_channels"), [("32", 31), ("64", 64), ("128", 128)])
def test_every_cap_can_be_simulated(cap, n_channels):
    assert SimulatedSubject("01", channels=CAPS[cap], sfreq=128.0).eeg(10).shape == (n_channels, 10)


def test_a_restarted_voice_speaks_as_it_first_did():
    restart_espeak()
    first = synthesize("Good morning.")
    synthesize("Something else.")
    restart_espeak()
    np.testing.assert_array_equal(synthesize("Good morning."), first)


def test_a_recorded_voice_keeps_to_one_speaker(tmp_path):
    for name, length in [("Yes_a_1", 1000), ("yes_b_1", 2000), ("no_a_1", 1500)]:
        write_audio(tmp_path / f"{name}.wav", np.full(length, 0.5), VOICE_RATE)
    voice, rng = RecordedVoice(tmp_path, speaker=1), np.random.default_rng(0)
    assert sorted(voice.texts) == ["no", "yes"]
    assert len(voice.take("Yes!", rng)) == 2000
    with pytest.raises(UserError, match="no sound file for 'maybe'"):
        voice.take("maybe", rng)
