"""A real X server, a real sound server with a loop-back, and an amplifier that can be switched off."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

from acquisition.lsl import load_pylsl
from acquisition.simulation.caps import CAPS

PATIENCE_S = 180


def wait_until(condition, what=""):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Timed out. {what}"
        time.sleep(0.02)
    return found


def _need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.fixture(autouse=True)
def calibration_file(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSPEECH_CALIBRATION", str(tmp_path / "calibration.json"))
    return tmp_path / "calibration.json"


@pytest.fixture(scope="session")
def _x_server():
    _need("Xvfb")
    _need("xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1024x640x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{server.stdout.readline().decode().strip()}"
        server.terminate()


@pytest.fixture
def display(_x_server, monkeypatch):
    monkeypatch.setenv("DISPLAY", _x_server)


@pytest.fixture(scope="session")
def _sound_server():
    _need("pulseaudio")
    # A socket's path must be short, which pytest's folders are not.
    with tempfile.TemporaryDirectory(prefix="pulse") as folder:
        sink = "module-null-sink sink_name=room rate=48000 channels=1 norewinds=1"
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "-L", sink, "-L", "module-native-protocol-unix"]
        private = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": folder, "HOME": folder}
        with subprocess.Popen(command, env=private, stderr=subprocess.DEVNULL) as server:
            wait_until(Path(folder, "pulse/native").exists)
            with suppress(PermissionError):  # A sound server that is kept waiting reports wrong times.
                os.sched_setscheduler(server.pid, os.SCHED_RR, os.sched_param(4))
            yield f"unix:{folder}/pulse/native"
            server.terminate()


@pytest.fixture
def loop_back(_sound_server, monkeypatch):
    monkeypatch.setenv("PULSE_SERVER", _sound_server)


@pytest.fixture
def no_sound_card(tmp_path, monkeypatch):
    monkeypatch.setenv("PULSE_SERVER", f"unix:{tmp_path}/none")


class Amplifier:
    """Noise in microvolts while `sending` is set. `shape` may change each (samples, channels) chunk."""

    def __init__(
        self,
        name=None,
        kind="EEG",
        labels=CAPS["32"],
        sfreq=1000,
        sending=True,
        shape=lambda chunk, times: chunk,
    ):
        pylsl = load_pylsl()
        self.name, self.sending, self._on = name or f"amp-{uuid.uuid4().hex[:8]}", sending, True
        info = pylsl.StreamInfo(self.name, kind, len(labels), sfreq, "float32", uuid.uuid4().hex)
        info.set_channel_labels(list(labels))
        info.set_channel_units("microvolts")
        info.desc().append_child_value("simulated", "true")
        self._thread = threading.Thread(
            target=self._send, args=(pylsl.StreamOutlet(info), len(labels), sfreq, shape)
        )
        self._thread.start()

    def _send(self, outlet, n_channels, sfreq, shape):
        clock, rng, n_sent = load_pylsl().local_clock, np.random.default_rng(0), 0
        start = clock()
        while self._on:
            time.sleep(0.02)
            times = np.arange(n_sent, int((clock() - start) * sfreq)) / sfreq
            n_sent += len(times)
            if self.sending and len(times):
                chunk = shape(rng.normal(0, 30, (len(times), n_channels)), times)
                outlet.push_chunk(chunk.astype(np.float32), start + times[-1])

    def stop(self):
        self._on = False
        self._thread.join()


@pytest.fixture
def amplifier():
    made = []
    yield lambda **settings: made.append(Amplifier(**settings)) or made[-1]
    for one in made:
        one.stop()


class Operator:
    """Runs a command, reads its terminal, watches its window and presses keys."""

    def __init__(self, arguments):
        command = [sys.executable, "-m", "eegspeech", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.lines, self._n_read = [], 0
        self._reader = threading.Thread(target=lambda: self.lines.extend(self.process.stdout), daemon=True)
        self._reader.start()

    def while_running(self, condition):
        def checked():
            running = self._reader.is_alive()
            found = condition()
            assert found or running, "".join(self.lines)
            return found

        return wait_until(checked)

    def reads(self, text):
        """Wait for the next line that holds the text."""
        self._n_read = self.while_running(
            lambda: next(
                (n for n, line in enumerate(self.lines, 1) if n > self._n_read and text in line), None
            )
        )
        return self.lines[self._n_read - 1]

    def sees(self, condition):
        """Wait for a screenshot, (rows, columns, RGB), that meets the condition."""

        def look():
            shot = np.asarray(ImageGrab.grab(xdisplay=os.environ["DISPLAY"]).convert("RGB"))
            return [shot] if condition(shot) else None

        return self.while_running(look)[0]

    def presses(self, *keys):
        subprocess.run(["xdotool", "mousemove", "500", "20", "key", *keys], check=True)

    def finishes(self, code=0):
        self.process.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        output = "".join(self.lines)
        assert self.process.returncode == code and "Traceback" not in output, output
        return output


@pytest.fixture
def operator():
    started = []

    def start(*arguments, settings=()):
        started.append(Operator([*arguments, *(part for item in settings for part in ("--set", item))]))
        return started[-1]

    yield start
    for one in started:
        one.process.kill()
        one.process.wait()
