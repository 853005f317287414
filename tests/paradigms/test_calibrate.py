import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from benchmarks.sound_latency import PROTOCOL, RATE, delays_s
from paradigms.sound.chirps import chirp
from studyio.audio import write_audio
from studyio.files import read_json
from studyio.study import Study


def test_latency_is_measured_through_the_loop_back(eegspeech, loop_back, calibration_file):
    eegspeech("calibrate", "--only", "latency")
    (stored,) = read_json(calibration_file)["latency_s"].values()
    assert stored["value"] == pytest.approx(0, abs=0.01)
    assert stored["time_source"] == "driver" and stored["spread_s"] > 0


def test_a_host_api_without_times_is_refused(tmp_path, display, loop_back):
    stand_in = [sys.executable, "-m", "benchmarks.host_stand_in", "Windows WDM-KS", tmp_path / "truth.npz"]
    assert (
        "gives no usable times"
        in subprocess.run([*stand_in, "doctor"], capture_output=True, text=True).stdout
    )


def test_a_mistyped_reading_stores_nothing(eegspeech, loop_back, calibration_file):
    assert "'650' is not a reading" in eegspeech("calibrate", "--only", "level", input="650\n", code=2).stderr
    assert not calibration_file.exists()


def test_sounds_after_an_underrun_are_still_at_their_markers(tmp_path, operator, display, loop_back):
    write_audio(tmp_path / "chirp.wav", chirp(RATE, 0.1), RATE)
    (tmp_path / "chirps.toml").write_text(PROTOCOL)
    command = ("run", tmp_path / "chirps.toml", "--study", tmp_path / "s", "--subject", "01", "--simulate")
    session = operator(*command, settings=["order.repeats=16", "devices.microphone=default"])
    session.reads("Trial 2/16")
    session.process.send_signal(signal.SIGSTOP)
    time.sleep(0.45)  # Twice the buffer, and too short for the recorder's alarm.
    session.process.send_signal(signal.SIGCONT)
    session.reads("the sound card starts anew")
    assert "16 of 16 trials are done" in session.finishes()

    (run,) = Study(tmp_path / "s").recordings()
    last = [event for event in run.events() if event.condition == "listen"][-9:]
    # With the stream left open, they are 10 ms or more early.
    assert abs(np.median(delays_s(run, last))) < 0.006
