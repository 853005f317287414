"""Stimuli that came later than their markers, each by another amount, in runs that record their own sound."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as dsp

from acquisition.alignment.matching import find_sound
from acquisition.lsl import LOOP_STREAM, MARKER_STREAM, MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.markers import PhaseEnd, PhaseStart, TrialEnd
from acquisition.quality.summary import assess
from acquisition.rig.record import RigRecord
from acquisition.rig.settings import Eeg
from acquisition.simulation.voice import VOICE_RATE, EspeakVoice
from benchmarks.alignment_session import Device, Markers, write_session
from studyio.audio import resample, write_audio
from tests.acquisition.importing.writers import draft_of, said

TEXTS = ["Open the window.", "Seven birds sang.", "The coffee is hot."]
MARKED_S, LATE_S = np.array([1.0, 4.0, 7.0]), np.array([0.011, 0.1304, -0.02])


@pytest.fixture(scope="module")
def sentences():
    takes = (EspeakVoice(None, 50).take(text, np.random.default_rng(0)) for text in TEXTS)
    return [0.05 * take / take.std() for take in takes]


@settings(max_examples=25)
@given(st.integers(100, 14000), st.sampled_from([500, 1000, 2048, 16000]), st.sampled_from([1, -1]))
def test_a_sentence_is_found_between_samples_through_hum_an_offset_and_a_filter(
    sentences, start, sfreq, sign
):
    room = sign * np.pad(sentences[0], (start, 16000 - start))
    recorded = resample(room, VOICE_RATE, sfreq)
    times, size = np.arange(len(recorded)) / sfreq, recorded.std()
    recorded = dsp.lfilter([1, 2, 1], 4, recorded)  # One sample of delay.
    recorded += size * (
        50 + 3 * np.sin(2 * np.pi * 50 * times) + np.random.default_rng(0).normal(0, 0.1, len(times))
    )
    found = find_sound(recorded, resample(sentences[0], VOICE_RATE, sfreq), sfreq)
    assert (found - 1) / sfreq == pytest.approx(start / VOICE_RATE, abs=0.001)


@pytest.mark.parametrize("sfreq", [250, 1000, 16000])
def test_it_is_not_found_in_silence_noise_or_another_sentence(sentences, sfreq):
    wanted, other = (
        resample(sound, VOICE_RATE, sfreq) for sound in (sentences[0], np.pad(sentences[1], 16000))
    )
    for recorded in (0 * other, np.random.default_rng(0).normal(size=len(other)), other):
        assert find_sound(recorded, wanted, sfreq) is None


def track(sentences, onsets_s, rate):
    samples = np.zeros(12 * VOICE_RATE, np.float32)
    for sentence, onset_s in zip(sentences, onsets_s, strict=False):
        samples[round(onset_s * VOICE_RATE) :][: len(sentence)] = sentence
    samples = resample(samples, VOICE_RATE, rate)
    return lambda times: samples[np.round(times * rate).astype(int), None]


def session(folder, sentences, rig, *, late_s=LATE_S, in_microphone=False):
    sent = []
    for trial, (at_s, sentence) in enumerate(zip(MARKED_S, sentences, strict=True), start=1):
        write_audio(folder / f"{trial}.flac", sentence, VOICE_RATE)
        start = PhaseStart(
            trial=trial, block=1, phase="listen", condition="listen", stim_file=f"{trial}.flac"
        )
        ends = PhaseEnd(trial=trial, phase="listen"), TrialEnd(trial=trial)
        sent += [
            (at_s, start.to_json()),
            *((at_s + len(sentence) / VOICE_RATE, end.to_json()) for end in ends),
        ]
    heard_s, line = MARKED_S[: len(late_s)] + late_s, track(sentences, MARKED_S[: len(late_s)] + late_s, 1000)
    eeg = np.random.default_rng(0).normal(0, 10, (12000, 2))
    amplifier = Device(
        "amp",
        "EEG",
        signal=lambda t: eeg[np.round(t * 1000).astype(int)] + [0, 1e5] * line(t),
        labels=["Cz", "Erg1"],
    )
    loop = Device(LOOP_STREAM, "Audio", signal=track(sentences, heard_s, 16000), sfreq=16000)
    path = write_session(
        folder / "a.xdf",
        10,
        amplifier,
        Markers(MARKER_STREAM, "Markers", sent=sent, declared={"rig": rig.to_json()}),
        replace(loop, name=PLAYBACK_STREAM, signal=track(sentences, MARKED_S, 16000)),
        replace(loop, name=MICROPHONE_STREAM, signal=track(sentences * in_microphone, heard_s, 16000)),
        *[loop] * (rig.loop_channel == 2),
    )
    return draft_of(path, stimuli=folder)


@pytest.mark.parametrize(
    "rig", [RigRecord(eeg=Eeg(sound_channel="Erg1")), RigRecord(loop_channel=1), RigRecord(loop_channel=2)]
)
def test_each_stimulus_and_its_playback_are_placed_where_it_was_heard(tmp_path, sentences, rig):
    draft = session(tmp_path, sentences, rig, in_microphone=rig.loop_channel == 1)
    assert [event.onset for event in draft.data.events] == pytest.approx(MARKED_S + LATE_S, abs=5e-4)
    assert [event.extra["onset_shift"] for event in draft.data.events] == pytest.approx(LATE_S, abs=5e-4)
    played = draft.data.audio["playback"].samples[:]
    for event, sentence in zip(draft.data.events, sentences, strict=True):
        assert dsp.correlate(played, sentence, "valid").argmax() / 16000 == pytest.approx(
            event.onset, abs=2e-4
        )
    timing = assess("a", draft.described()).timing
    assert "never measured" in timing[0] and "3 of 3 stimuli are placed" in timing[-1] and not draft.warnings


def test_a_stimulus_that_the_loop_missed_stays_at_its_marker_and_is_named(tmp_path, sentences):
    draft = session(tmp_path, sentences, RigRecord(loop_channel=2), late_s=LATE_S[:2])
    assert draft.data.events[2].onset == pytest.approx(7, abs=2e-4) and "stay at their markers: 3." in said(
        draft
    )


def test_a_microphone_that_only_overhears_moves_nothing_and_tells_of_a_delay(tmp_path, sentences):
    draft = session(tmp_path, sentences, RigRecord(), late_s=np.full(3, 0.08), in_microphone=True)
    assert [event.onset for event in draft.data.events] == pytest.approx(MARKED_S, abs=2e-4)
    assert "has the stimuli +80 ms from their events" in said(draft)
