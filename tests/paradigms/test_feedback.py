"""Decoded speech and text, given back to the subject."""

import subprocess
import sys
import threading
import uuid
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as dsp

from acquisition.live.decoded import DecodedOutlets, Message
from decoding.training import train
from paradigms.calibration.store import Calibration
from paradigms.feedback import Feedback, find_decoder
from paradigms.protocol_files import load_protocol
from paradigms.sound.levels import Levels
from studyio.audio import read_audio
from studyio.errors import UserError
from studyio.study import Study

STORED = Path(__file__).parents[1] / "stored" / "format_1"
FEEDBACK = ["phases.result.condition=feedback", "phases.result.duration_s=1.5"]


@pytest.fixture
def name():
    return f"decoder-{uuid.uuid4().hex[:8]}"


def test_the_subject_hears_the_decoder_until_it_dies_and_the_session_goes_on(
    tmp_path, name, operator, amplifier, display, loop_back
):
    (tmp_path / "ours.toml").write_text(f"""
        format_version = 1
        prompts.texts = ["yes", "no"]
        order = {{gap_s = 0.2, shuffle = false}}
        phases.hear = {{condition = "listen"}}
        phases.result = {{condition = "feedback", duration_s = 2}}
        speech.level_db = 60
        feedback.stream = "{name}"
        screen.full_screen = false""")
    train("ridge-mel", STORED / "study", tmp_path / "run", overrides=["split.folds=2"])
    eeg = amplifier(labels=["F7", "F8", "T7", "T8", "C3", "C4", "Cz", "Pz"], sfreq=160).name
    live = ("--live", "--stream", eeg, "--name", name, "--out", tmp_path / "decoded")
    decoder = operator("decode", tmp_path / "run", *live)
    decoder.reads("Ctrl+C stops")
    command = ("run", tmp_path / "ours.toml", "--study", tmp_path / "s", "--subject", "01")
    session = operator(*command, settings=[f"eeg.stream={eeg}"])
    session.reads("Waiting for the space bar")
    session.presses("space")
    decoder.reads("trial-001")
    decoder.process.kill()
    output = session.finishes()
    assert "2 of 2 trials are done" in output and output.count("No feedback came in time") == 1

    (run,) = Study(tmp_path / "s").recordings()
    given, missed = (event for event in run.events() if event.condition == "feedback")
    assert (given.extra["feedback"], missed.extra["feedback"]) == ("speech", "timeout")
    assert (given.status, missed.status, given.stim_file) == ("ok", "ok", None)
    assert float(missed.extra["feedback_wait_s"]) == pytest.approx(2, abs=0.3) and missed.duration < 0.3
    heard, rate = read_audio(
        run.audio_file("microphone"), start_s=given.onset - 0.1, duration_s=given.duration + 0.2
    )
    decoded = read_audio(tmp_path / "decoded" / "live_trial-001.wav", rate)[0]
    assert given.duration == pytest.approx(len(decoded) / rate, abs=0.002)
    delay = dsp.correlate(heard, decoded, "valid").argmax()
    assert delay / rate == pytest.approx(0.1, abs=0.015)
    assert np.corrcoef(heard[delay : delay + len(decoded)], decoded)[0, 1] > 0.9
    assert 20 * np.log10(heard[delay : delay + len(decoded)].std()) + 100 == pytest.approx(60, abs=0.5)
    assert "the decoder plays nothing" in "".join(decoder.lines)


def test_only_the_answer_to_this_attempt_is_given(name):
    outlets = DecodedOutlets(name, "text", "speak", {}, simulated=True)
    overrides = [*FEEDBACK, f"feedback.stream={name}"]
    feedback = Feedback(load_protocol("listen-speak", [*overrides, "phases.result.show=text"]))
    arrived, pause = feedback.expect(2, since=100.0), threading.Event()
    for number, stamp in ((1, 101.0), (2, 99.0)):
        outlets.send(Message(text="stale", number=number, marker_stamp=stamp))
        pause.wait(0.1)
        assert arrived() is None
    outlets.send(Message(text=" open  the door\n", number=2, marker_stamp=103.0))
    answer = next(answer for _ in range(500) if pause.wait(0.02) or (answer := arrived()))
    assert (answer.kind, answer.text) == ("text", "open the door")

    with pytest.raises(UserError, match=r"gives text\. Set show = 'text' in \[phases.result\]"):
        find_decoder(load_protocol("listen-speak", overrides))
    with pytest.raises(UserError, match="reads speak phases"):
        find_decoder(load_protocol("listen", [*overrides, "phases.result.show=text"]))


@settings(max_examples=40)
@given(
    level_db=st.floats(40, 85),
    noise_db=st.sampled_from([None, 50, 84]),
    full_scale_db=st.floats(80, 120),
    n_loud=st.sampled_from([1, 100, 2000, 16000]),
    gain=st.sampled_from([1e-9, 1, 1e9]),
)
def test_no_decoded_sound_can_hurt(level_db, noise_db, full_scale_db, n_loud, gain):
    sound = (
        np.random.default_rng(0).standard_normal(16000) * gain * np.where(np.arange(16000) < n_loud, 1, 1e-4)
    )
    played = Levels(Calibration(full_scale_db=full_scale_db), 0, 0.25).limited(
        sound, 16000, level_db, noise_db
    )
    powers = 10 ** (full_scale_db / 10) * played.astype(float) ** 2
    loudest = np.convolve(powers, np.ones(2000) / 2000, "valid").max()
    assert 10 * np.log10(loudest + 10 ** ((noise_db or 0) / 10)) < 85.01
    assert 10 * np.log10(powers.mean()) < level_db + 0.01 and 10 * np.log10(loudest) < level_db + 10.01
    assert np.abs(played).max() < 0.7501 and 10 * np.log10(powers.max()) < level_db + 25.01


def test_a_feedback_phase_needs_a_time_out_and_something_before_it():
    with pytest.raises(UserError, match="longest wait"):
        load_protocol("listen-speak", FEEDBACK[:1])
    with pytest.raises(UserError, match="must follow"):
        load_protocol("listen-speak", ["phases.listen.condition=feedback", "phases.listen.duration_s=1"])


PLAY_AND_HEAR = """
import numpy as np, sounddevice
from acquisition.live.speaker import Speaker
speaker, tone = Speaker(16000), np.sin(np.arange(8000) * 2 * np.pi * 440 / 16000).astype("f")
speaker.play(np.tile(tone[::2], 40))
speaker.play(np.tile(tone, 40))
heard = sounddevice.rec(48000, 48000, 1, blocking=True)[24000:, 0]
speaker.close()
print(2 * np.abs(np.fft.rfft(heard)).argmax(), heard.std())
"""


def test_the_decoders_own_loudspeaker_plays_the_latest_sound_quietly(loop_back):
    printed = subprocess.run([sys.executable, "-c", PLAY_AND_HEAR], capture_output=True, check=True).stdout
    pitch_hz, rms = map(float, printed.split())
    assert pitch_hz == 440 and 0.03 < rms < 0.051
