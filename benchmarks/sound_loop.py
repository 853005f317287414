"""A sound card with a loop-back cable, made of PulseAudio, for the sound benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from scipy import signal as dsp

from studyio.study import Recording, Study


@contextmanager
def loop_back() -> Iterator[Path]:
    """Yields a scratch folder. The rig's own calibration is left alone."""
    with tempfile.TemporaryDirectory(prefix="pulse") as folder:
        sink = "module-null-sink sink_name=room rate=48000 channels=1 norewinds=1"
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "-L", sink, "-L", "module-native-protocol-unix"]
        private = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": folder, "HOME": folder}
        os.environ["PULSE_SERVER"] = f"unix:{folder}/pulse/native"
        os.environ["EEGSPEECH_CALIBRATION"] = f"{folder}/calibration.json"
        with subprocess.Popen(command, env=private, stderr=subprocess.DEVNULL) as server:
            try:
                while not Path(folder, "pulse/native").exists() and server.poll() is None:
                    time.sleep(0.05)
                # The server plays the part of hardware, whose clock no busy program can hold up.
                with suppress(PermissionError):
                    os.sched_setscheduler(server.pid, os.SCHED_RR, os.sched_param(4))
                yield Path(folder)
            finally:
                server.terminate()


def eegspeech(
    *arguments: object, settings: Sequence[str] = (), program: Sequence[object] = ("eegspeech",)
) -> str:
    changes = [part for setting in settings for part in ("--set", setting)]
    command = [sys.executable, "-m", *map(str, (*program, *arguments)), *changes]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout.strip()


def record(protocol: object, study: Path, settings: Sequence[str]) -> Recording:
    """A whole session with a simulated amplifier, and the sound card's own input as the microphone."""
    changes = [*settings, "devices.microphone=default"]
    eegspeech("run", protocol, "--study", study, "--subject", "01", "--simulate", settings=changes)
    return Study(study).recordings()[-1]


def find_onset(heard: np.ndarray, sound: np.ndarray) -> int | None:
    """By plain correlation, and so apart from how eegspeech finds a sound."""
    if len(heard) < len(sound):
        return None
    likeness = np.abs(dsp.correlate(heard, sound, "valid"))
    onset = int(likeness.argmax())
    most = np.linalg.norm(heard[onset : onset + len(sound)]) * np.linalg.norm(sound)
    return onset if most and likeness[onset] > 0.3 * most else None
