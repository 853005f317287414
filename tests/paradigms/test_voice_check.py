"""A muted microphone and trials without their voice, while the subject is still there."""

import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from acquisition.simulation.voice import VOICE_RATE, synthesize
from paradigms.voice_check import voice_fault
from studyio.audio import write_audio
from studyio.events import Event
from studyio.study import Study

PROTOCOL = """
format_version = 1
prompts.texts = ["one", "two"]
order = { gap_s = 0.5, shuffle = false }
phases.say = { condition = "speak", show = "text", duration_s = 1.5 }
"""
CONDITIONS = ("rest", "speak", "imagine")


@pytest.mark.parametrize(
    ("noise", "gains", "text"),
    [
        (0.002, (0, 1, 0), None),
        (0.002, (0, 0, 0), "No voice"),
        (0.002, (0, 1, 1), "was to imagine"),
        (0.002, (0, 40, 0), "clipped"),
        (0.0, (0, 0, 0), "pure silence"),
    ],
)
def test_an_attempt_is_judged_by_its_voice(noise, gains, text):
    word = synthesize("seven", "en")
    samples = np.random.default_rng(0).normal(0, noise, 7 * VOICE_RATE)
    for number, gain in enumerate(gains):
        samples[(1 + 2 * number) * VOICE_RATE :][: len(word)] += 0.3 * gain * word / np.abs(word).max()
    phases = [
        Event(100.5 + 2 * n, 2.0, name, 1, condition=name, status="ok") for n, name in enumerate(CONDITIONS)
    ]
    fault = voice_fault(samples.clip(-1, 1), 100 + np.arange(len(samples)) / VOICE_RATE, VOICE_RATE, phases)
    assert text in fault.text if text else fault is None


@contextmanager
def playing(path, samples):
    write_audio(path, samples, 16000)
    with subprocess.Popen(["paplay", "--latency-msec=100", path]) as player:
        yield
        player.kill()


@pytest.fixture
def session(tmp_path, operator, display, loop_back, amplifier):
    (tmp_path / "ours.toml").write_text(PROTOCOL)
    command = ("run", tmp_path / "ours.toml", "--study", tmp_path / "s", "--subject", "01")
    stream = f"eeg.stream={amplifier(sfreq=250).name}"
    return lambda: operator(*command, settings=[stream])


def test_a_muted_microphone_stops_the_run_before_its_first_trial(session, tmp_path):
    assert "gives pure silence" in session().finishes(code=2)
    assert not (tmp_path / "s" / "sourcedata").exists()


def test_a_trial_without_a_voice_comes_again_and_a_microphone_that_dies_rings_the_alarm(session, tmp_path):
    # The noise must have stopped before the next trial, or its end would pass for a voice.
    (tmp_path / "ours.toml").write_text(PROTOCOL.replace("gap_s = 0.5", "gap_s = 3"))
    with playing(tmp_path / "room.wav", np.random.default_rng(0).normal(0, 0.003, 200 * 16000)):
        running = session()
        running.reads("Waiting for the space bar")
        running.presses("space")
        running.reads("Trial 1 comes again")
        # Into the gap after the second attempt. Its verdict comes only as the next trial starts.
        time.sleep(2.7)
    running.reads("Trial 1 is marked bad")
    running.reads("ALARM: The microphone gives pure silence")
    assert "1 of 2 trials are done" in running.finishes()
    (run,) = Study(tmp_path / "s").recordings()
    attempts = [(event.trial, event.status) for event in run.events() if event.trial]
    assert attempts == [(1, "repeated"), (1, "bad"), (2, "repeated"), (2, "incomplete")]


def test_a_sound_while_imagining_brings_the_trial_again(session, tmp_path):
    (tmp_path / "ours.toml").write_text(PROTOCOL.replace('"speak"', '"imagine"').replace(', "two"', ""))
    murmur = np.resize(np.pad(synthesize("seven", "en"), (0, VOICE_RATE // 2)), 200 * VOICE_RATE)
    with playing(
        tmp_path / "room.wav", 0.3 * murmur + np.random.default_rng(0).normal(0, 0.001, len(murmur))
    ):
        running = session()
        running.reads("Waiting for the space bar")
        running.presses("space")
        running.reads("was to imagine. Trial 1 comes again")
        running.finishes()


def test_a_microphone_that_clips_stops_the_run_before_its_first_trial(session, tmp_path):
    with playing(tmp_path / "hum.wav", 5 * np.sin(np.arange(200 * 16000) / 20)):
        assert "clips while nobody speaks" in session().finishes(code=2)
