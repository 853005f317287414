import mne
import numpy as np
import pytest
import soundfile
import soxr

from acquisition.importing import ImportOptions
from acquisition.importing.reading import read_path
from studyio.errors import UserError
from tests.acquisition.importing.writers import draft_of, noise, trials, write_brainvision, write_mapping

RATE, SFREQ, DURATION_S = 8000, 1000, 90
HEAD_START_S, SLOPE = 7.3217, 1 + 120e-6


def speech(times, seed=0):
    """A function of true time, so that two clocks can sample it."""
    chance = np.random.default_rng(seed)
    knots = np.arange(-10, DURATION_S + 10, 0.125)
    loudness = np.interp(times, knots, np.maximum(chance.normal(size=len(knots)), 0))
    cycles = 140 * times + np.interp(times, knots, chance.normal(0, 2, len(knots)))
    return 0.05 * loudness * sum(np.sin(2 * np.pi * k * cycles) / k for k in (1, 2, 3))


def boxes(times, at_s):
    return 1.0 * np.any([(times >= start) & (times < start + 0.02) for start in at_s], axis=0)


def imported(tmp_path, at_s, sound, **flags):
    eeg_s = np.arange(DURATION_S * SFREQ) / SFREQ
    sound_s = (np.arange((DURATION_S + 12) * RATE) / RATE - HEAD_START_S) / SLOPE
    noise = np.random.default_rng(1).normal(0, 1e-5, (2, len(eeg_s)))
    envelope = soxr.resample(np.abs(speech(np.arange(DURATION_S * RATE) / RATE)), RATE, SFREQ)
    channels = [
        noise[0],
        noise[1] + 0.01 * speech(eeg_s),
        envelope,
        5 * boxes(eeg_s, at_s),
        boxes(eeg_s, at_s) + noise[0],
    ]
    info = mne.create_info(
        ["Cz", "Audio", "Envelope", "STI", "Aux"], SFREQ, ["eeg", "misc", "misc", "stim", "misc"]
    )
    raw = mne.io.RawArray(np.array(channels), info, verbose="error")
    raw.set_annotations(mne.Annotations(at_s, 0, "beep")).save(tmp_path / "a_raw.fif", verbose="error")
    soundfile.write(tmp_path / "a.wav", sound(sound_s), RATE)
    return read_path(tmp_path / "a_raw.fif", ImportOptions(audio=tmp_path / "a.wav", **flags))[0].data


def assert_aligned(data):
    fit = data.details["separate_audio"]
    for time_s in (0, DURATION_S):
        found_s = fit["offset_s"] + time_s * (1 + fit["drift_ppm"] * 1e-6)
        assert found_s == pytest.approx(HEAD_START_S + time_s * SLOPE, abs=5e-4)


UNEVEN_S = np.cumsum(np.random.default_rng(0).uniform(2, 6, 20))
EVEN_S = np.arange(3.0004, 88, 4.1003)


@pytest.mark.parametrize("channel", ["audio", "Envelope"])
def test_sound_is_aligned_by_an_audio_channel(tmp_path, channel):
    data = imported(tmp_path, UNEVEN_S, speech, sync_channel=channel)
    assert_aligned(data)
    track = data.audio["microphone"].samples[:]
    assert np.corrcoef(track, speech(np.arange(len(track)) / RATE))[0, 1] > 0.9


@pytest.mark.parametrize("flags", [{"sync_channel": "STI"}, {"sync_channel": "Aux"}, {"sync_marker": "beep"}])
def test_pulses_on_a_second_track_align_the_first_even_when_some_are_missing(tmp_path, flags):
    data = imported(tmp_path, UNEVEN_S, lambda t: np.c_[speech(t), 0.9 * boxes(t, UNEVEN_S[2:])], **flags)
    assert_aligned(data)
    assert data.audio["microphone"].samples[:].max() < 0.5


def test_even_pulses_among_the_speech_align_when_all_are_there(tmp_path):
    assert_aligned(
        imported(tmp_path, EVEN_S, lambda t: speech(t) + 0.7 * boxes(t, EVEN_S), sync_marker="beep")
    )


@pytest.mark.parametrize(
    ("sound", "channel"),
    [(lambda t: speech(t, seed=5), "Audio"), (lambda t: boxes(t, EVEN_S[1:]), "STI"), (speech, "STI")],
    ids=["another session", "even pulses less one", "no pulses"],
)
def test_a_doubtful_alignment_is_refused(tmp_path, sound, channel):
    with pytest.raises(UserError, match="cannot be aligned"):
        imported(tmp_path, EVEN_S, sound, sync_channel=channel)


PULSES_S = np.array([3.1, 9.4, 17.2, 22.9, 30.3, 36.2, 47.5, 61.7, 70.1, 83.6])


def paused(tmp_path, pulses_s, *, is_marked=True, **flags):
    """The EEG lacks seconds 40 to 55 of the sound. Each spoken trial begins at a pulse."""
    true_s = np.r_[: 40 * SFREQ, 55 * SFREQ : DURATION_S * SFREQ] / SFREQ
    heard_s = pulses_s[(pulses_s < 40) | (pulses_s > 55)]
    sent = [(at, "Stimulus", "S 99") for at in np.searchsorted(true_s, heard_s - 1e-6)]
    sent += [(40 * SFREQ, "New Segment", "")] * is_marked
    signal = np.vstack([noise(len(true_s), 2), 1e4 * speech(true_s)])
    path = write_brainvision(tmp_path / "a.vhdr", signal, sent, names=["Fz", "Cz", "Audio"], sfreq=SFREQ)
    sound_s = (np.arange((DURATION_S + 12) * RATE) / RATE - HEAD_START_S) / SLOPE
    tracks = [speech(sound_s), *[0.9 * boxes(sound_s, pulses_s)] * ("sync_marker" in flags)]
    soundfile.write(tmp_path / "a.wav", np.transpose(tracks), RATE)
    mapping = write_mapping(tmp_path, 'marker = "S 99"; condition = "speak"; duration_s = 2')
    return draft_of(path, audio=tmp_path / "a.wav", markers=mapping, **flags)


def is_the_voice(draft, eeg_s, true_s):
    track = draft.data.audio["microphone"].samples[round(eeg_s * RATE) : round((eeg_s + 3) * RATE)]
    return np.corrcoef(track, speech(true_s + np.arange(len(track)) / RATE))[0, 1] > 0.8


@pytest.mark.parametrize(
    ("pulses_s", "flags"),
    [
        (PULSES_S, {"sync_marker": "S 99"}),
        (PULSES_S[:-1], {"sync_marker": "S 99"}),
        (np.delete(PULSES_S, [6, 8, 9]), {"sync_marker": "S 99"}),
        (np.array([5.0, 15, 25, 35, 65, 75, 85]), {"sync_marker": "S 99"}),
        (PULSES_S, {"sync_channel": "Audio"}),
    ],
    ids=["three after it", "two after it", "one after it", "even pulses", "by the sound"],
)
def test_the_voice_stays_on_its_samples_after_a_pause_in_the_eeg(tmp_path, pulses_s, flags):
    draft = paused(tmp_path, pulses_s, **flags)
    assert is_the_voice(draft, 1, 1) and is_the_voice(draft, 37, 37)
    assert is_the_voice(draft, 40, 55) and is_the_voice(draft, 70, 85) and not draft.warnings


def test_sound_that_cannot_be_placed_after_a_pause_is_silent_and_its_trials_unusable(tmp_path):
    draft = paused(tmp_path, PULSES_S[:8], sync_marker="S 99")
    assert is_the_voice(draft, 37, 37) and not draft.data.audio["microphone"].samples[40 * RATE :].any()
    assert "from 40.0 to 75.0 s" in draft.warnings[0] and trials(draft)[-1][-1] == "gap"


def test_a_pause_that_no_file_marks_is_noticed(tmp_path):
    draft = paused(tmp_path, PULSES_S, is_marked=False, sync_marker="S 99")
    assert (
        is_the_voice(draft, 30, 30) and is_the_voice(draft, 60, 75) and "36.2 to 46.7 s" in draft.warnings[0]
    )
    with pytest.raises(UserError, match="paused without a mark"):
        paused(tmp_path, PULSES_S, is_marked=False, sync_channel="Audio", channel_type=["Audio=misc"])
