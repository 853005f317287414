"""Starting and stopping the live simulator."""

import json
import os
import subprocess
import sys
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from acquisition.lsl import configure_lsl
from acquisition.rig.settings import Delays
from acquisition.simulation.caps import CAPS
from acquisition.simulation.faults import Fault
from acquisition.streams import Stream
from studyio.errors import UserError
from studyio.processes import own_process_group

AMPLIFIER_STREAM = "eegspeech-simulated-eeg"
# Samples leave this long after their stamps, so that the marker that causes them has arrived.
DELIVERY_DELAY_S = 0.25
_START_S, _STOP_S = 120.0, 10.0


class SimulatorSettings(BaseModel, frozen=True):
    """Without `markers` the subject only rests. `stimuli` is the folder of the markers' `stim_file`.

    `delays` are the devices' true ones, and `corrected` those that the session has allowed for in its stamps.
    `auxiliary` names further inputs of the amplifier, by the rig's keys. `texts` are those that the subject will say.
    """

    subject: str = "01"
    seed: int = 0
    run: str = ""
    signal: float = 1.0
    channels: tuple[str, ...] = CAPS["32"]
    sfreq: float = 1000.0
    mains_hz: float = 50.0
    language: str | None = None
    piper_voice: str | None = None
    texts: tuple[str, ...] = ()
    microphone: bool = True
    markers: Stream | None = None
    playback: Stream | None = None
    stimuli: str = ""
    auxiliary: dict[str, str] = Field(default_factory=dict)
    delays: Delays = Delays()
    corrected: Delays = Delays()
    source_id: str = Field(default_factory=lambda: f"simulated-{uuid.uuid4().hex[:12]}")


class LiveSimulator:
    """A context in which `amplifier` and `microphone` are sending. It ends with its parent process."""

    def __init__(self, settings: SimulatorSettings) -> None:
        self._settings = settings
        self._answered = threading.Event()
        self._streams: list[Stream] = []
        self._truths: dict[tuple[int, str], dict[str, str]] = {}
        self._error = "its process ended"
        self._telling = threading.Lock()
        self.faults: frozenset[Fault] = frozenset()
        self.has_had_faults = False

    @property
    def amplifier(self) -> Stream:
        return self._streams[0]

    @property
    def microphone(self) -> Stream | None:
        return self._streams[1] if self._settings.microphone else None

    @property
    def failure(self) -> str | None:
        return None if self._process.poll() is None else f"The simulator stopped: {self._error}"

    def truth(self, trial: int, phase: str) -> dict[str, str]:
        """What the subject really did in the phase, as columns for its row of events."""
        return self._truths.pop((trial, phase), {})

    def flash(self, flipped: float) -> None:
        """The photodiode's patch was lit at this flip."""
        self._tell({"flash": flipped})

    def send_trigger(self, code: int, at: float) -> None:
        self._tell({"code": code, "at": at})

    def plant(self, faults: frozenset[Fault]) -> None:
        """These faults from now on, and no others. Any thread may call it."""
        if "microphone" in faults and not self._settings.microphone:
            raise UserError(
                "This rehearsal records the real microphone of devices.microphone. Mute that by hand."
            )
        self.faults, self.has_had_faults = faults, self.has_had_faults or bool(faults)
        self._tell({"faults": sorted(faults)})

    def _tell(self, message: object) -> None:
        with self._telling, suppress(OSError, ValueError):  # It has ended, and `failure` says why.
            print(json.dumps(message), file=self._process.stdin, flush=True)

    def __enter__(self) -> Self:
        configure_lsl()
        self._process = subprocess.Popen(
            [sys.executable, "-m", "acquisition.simulation.live_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=Path(__file__).parents[2],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Spinning BLAS threads would starve the sound.
            **own_process_group(),
        )
        self._tell(self._settings.model_dump(mode="json"))
        threading.Thread(target=self._listen, daemon=True).start()
        if not self._answered.wait(_START_S + 2 * len(self._settings.texts)) or not self._streams:
            self.__exit__()
            raise UserError(f"The simulator did not start: {self._error}")
        return self

    def __exit__(self, *_: object) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for message in map(json.loads, lines):
                if "truth" in message:
                    self._truths[message["trial"], message["phase"]] = message["truth"]
                elif "streams" in message:
                    self._streams = [Stream.from_xml(xml) for xml in message["streams"]]
                    self._answered.set()
                else:
                    self._error = message["error"]
        self._answered.set()
