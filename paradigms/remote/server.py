"""The run's side: it answers in threads of its own, and hands commands to the conductor as key presses."""

import logging
import socket
import time
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from acquisition.markers import Marker, PhaseEnd, PhaseStart, TrialEnd
from paradigms import controls
from paradigms.controls import Press
from paradigms.equipment import Equipment
from paradigms.outlets import now
from paradigms.protocol import Protocol
from paradigms.remote.messages import (
    Address,
    Command,
    Message,
    Planting,
    Progress,
    RunSetup,
    RunStatus,
    SessionName,
    ShownPhase,
)
from studyio.errors import UserError, notes
from studyio.files import writing_file
from studyio.local_server import Route, json_content, parsed, serving
from studyio.text import tidy

# For `extra` of a note. The page has alarms, progress and help of its own for what is `TERMINAL_ONLY`.
ALARM, TERMINAL_ONLY = {"page_level": "alarm"}, {"page_level": None}
_N_MESSAGES, _OBEYED_WITHIN_S = 30, 5.0
_KEYS = {
    "pause": controls.PAUSE_ONLY,
    "resume": controls.RESUME_ONLY,
    "repeat": controls.REPEAT,
    "bad": controls.BAD,
    "note": controls.NOTE,
    "stop": controls.ABORT,
    "space": controls.GO_ON,
    "left": controls.YES,
    "right": controls.NO,
}


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.latest: deque[Message] = deque(maxlen=_N_MESSAGES)
        self._numbers = count(1)

    def emit(self, record: logging.LogRecord) -> None:
        usual: Any = "warning" if record.levelno >= logging.WARNING else "info"
        if level := getattr(record, "page_level", usual):
            text = record.getMessage().strip("\a ")
            self.latest.append(
                Message(number=next(self._numbers), clock=time.strftime("%H:%M:%S"), level=level, text=text)
            )


def _shown_phases(sent: Iterable[tuple[float, Marker]]) -> list[ShownPhase]:
    phases: list[ShownPhase] = []
    attempts: dict[int, dict[str, ShownPhase]] = {}
    for stamp, marker in sent:
        if isinstance(marker, PhaseStart):
            earlier = attempts.get(marker.trial, {})
            if not earlier or any(phase.status for phase in earlier.values()):
                attempts[marker.trial] = {}
            phases.append(ShownPhase(**vars(marker), onset=stamp))
            attempts[marker.trial][marker.phase] = phases[-1]
        elif isinstance(marker, PhaseEnd) and marker.phase in attempts.get(marker.trial, {}):
            attempts[marker.trial][marker.phase].end = stamp
        elif isinstance(marker, TrialEnd):
            for phase in attempts.get(marker.trial, {}).values():
                phase.status = marker.status
    return phases


class RemoteControl:
    """The conductor takes `presses` from the left, once a frame."""

    def __init__(self) -> None:
        self.presses: deque[Press] = deque()
        self.messages = _Messages()
        self._stage: Literal["starting", "recording", "saving"] = "starting"
        self._attached: tuple[Protocol, Equipment, Callable[[], Progress]] | None = None

    @contextmanager
    def recording(
        self, protocol: Protocol, equipment: Equipment, progress: Callable[[], Progress]
    ) -> Iterator[None]:
        self._attached, self._stage = (protocol, equipment, progress), "recording"
        try:
            yield
        finally:
            self._attached, self._stage = None, "saving"

    def _recording(self) -> tuple[Protocol, Equipment, Callable[[], Progress]]:
        if not (attached := self._attached):
            raise UserError(f"The run is {self._stage}, and not recording. Nothing was changed.")
        return attached

    def routes(self) -> dict[str, Route]:
        return {
            "GET /status": lambda _: json_content(self.status().model_dump_json()),
            "GET /setup": lambda _: json_content(self.setup().model_dump_json()),
            "POST /command": lambda values: self.obey(parsed(Command, values)),
            "POST /faults": lambda values: self.plant(parsed(Planting, values)),
        }

    def status(self) -> RunStatus:
        messages = list(self.messages.latest)
        if not (attached := self._attached):
            return RunStatus(stage="starting" if self._stage == "starting" else "saving", messages=messages)
        _, equipment, progress = attached
        return RunStatus(
            stage="recording",
            messages=messages,
            progress=progress(),
            phases=_shown_phases(list(equipment.markers.recent)),
            faults=sorted(equipment.simulator.faults) if equipment.simulator else None,
        )

    def setup(self) -> RunSetup:
        protocol, equipment, _ = self._recording()
        return RunSetup(
            protocol=protocol.name,
            amplifier=equipment.mapped_amplifier,
            microphone=equipment.microphone_stream,
            mains_hz=protocol.eeg.mains_hz,
            needs_voice=protocol.needs_voice_check,
            screen=protocol.screen,
            language=protocol.prompts.language,
            window_px=equipment.subject_screen.size_px,
        )

    def plant(self, planting: Planting) -> None:
        if not (simulator := self._recording()[1].simulator):
            raise UserError("This run records a real amplifier. Faults can be planted only with --simulate.")
        simulator.plant(planting.faults)

    def obey(self, command: Command) -> None:
        """Returns once the conductor has the command, so that no note is lost in silence."""
        text = tidy(command.text)
        if command.action == "note" and (
            not text or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text)
        ):
            raise UserError("A note needs some text, and no control characters. Type it again.")
        press = Press(_KEYS[command.action], now(), text, command.trial, is_remote=True)
        if command.action == "stop":
            self.presses.append(press)  # A run that is still starting finds it before its first trial.
            return
        self._recording()
        self.presses.append(press)
        while press in list(self.presses) and self._attached and now() < press.time + _OBEYED_WITHIN_S:
            time.sleep(0.02)
        with suppress(ValueError):
            self.presses.remove(press)
            raise UserError("The run has ended or is busy, and did not take that. Nothing was changed.")


@contextmanager
def remote_control(study: Path, name: SessionName) -> Iterator[RemoteControl]:
    """Call it with the session's lock held. Only this user can read the address, which lies beside that lock."""
    remote, path = RemoteControl(), name.address_file(study)
    with serving(remote.routes()) as url:
        parts = urlsplit(url)
        key = parts.query.removeprefix("key=")
        address = Address(name=name, host=socket.gethostname(), port=parts.port or 0, key=key)
        with writing_file(path) as draft:
            draft.touch(0o600)
            draft.write_text(address.model_dump_json(), "utf-8")
        notes.addHandler(remote.messages)
        try:
            yield remote
        finally:
            notes.removeHandler(remote.messages)
            with suppress(
                OSError
            ):  # Windows keeps a file that a console is reading. That console removes it.
                path.unlink()
