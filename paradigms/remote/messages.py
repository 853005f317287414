"""What a run and the operator's console tell each other."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from acquisition.simulation.faults import Fault
from acquisition.streams import Stream
from paradigms.protocol import Screen
from paradigms.screen.view import View

MAX_NOTE_CHARACTERS = 2000


class SessionName(BaseModel, frozen=True):
    subject: str
    session: str
    task: str

    def lock_file(self, study: Path) -> Path:
        return study / f".running-{self.subject}-{self.session}-{self.task}.lock"

    def address_file(self, study: Path) -> Path:
        return self.lock_file(study).with_suffix(".json")


class Address(BaseModel, frozen=True):
    """`host` tells apart the runs of several computers that share a study."""

    name: SessionName
    host: str
    port: int = Field(ge=1, le=65535)
    key: str = Field(pattern=r"^[\w-]+$")


class RunSetup(BaseModel, frozen=True):
    """What stays the same through a run. `needs_voice` is whether a silent microphone is a fault."""

    protocol: str
    amplifier: Stream
    microphone: Stream | None
    mains_hz: float
    needs_voice: bool
    screen: Screen
    language: str | None
    window_px: tuple[int, int]


class Progress(BaseModel, frozen=True):
    """`trial` is the one under way, or the next. `judged` is the one that a repeat or a bad mark would apply to."""

    trial: int | None
    block: int | None
    text: str | None
    judged: int | None
    n_done: int
    n_planned: int
    left_s: float
    is_paused: bool
    is_typing: bool
    stalled: list[str]
    awaited_keys: list[str]
    view: View


class ShownPhase(BaseModel):
    """On the LSL clock. `end` and `status` are None until the phase and its trial are over."""

    trial: int
    phase: str
    condition: str
    text: str | None
    onset: float
    end: float | None = None
    status: str | None = None


class Message(BaseModel, frozen=True):
    number: int
    clock: str
    level: Literal["info", "warning", "alarm"]
    text: str


class RunStatus(BaseModel, frozen=True):
    """`faults` is None where the amplifier is not the run's own simulator."""

    stage: Literal["starting", "recording", "saving"]
    messages: list[Message] = []
    progress: Progress | None = None
    phases: list[ShownPhase] = []
    faults: list[Fault] | None = None


class Command(BaseModel, frozen=True):
    """`trial` is the one that the operator meant. `space`, `left` and `right` are the subject's keys."""

    action: Literal["pause", "resume", "repeat", "bad", "note", "stop", "space", "left", "right"]
    trial: int | None = None
    text: str = Field("", max_length=MAX_NOTE_CHARACTERS)


class Planting(BaseModel, frozen=True):
    faults: frozenset[Fault]
