"""What the console was started with, and what the operator has chosen on the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel

from studyio.study import bids_label

Subject = Annotated[str, AfterValidator(lambda text: bids_label(text, "participant's code"))]
Session = Annotated[str, AfterValidator(lambda text: bids_label(text, "session"))]
Task = Annotated[str, AfterValidator(lambda text: bids_label(text, "task"))]


@dataclass(frozen=True)
class ConsoleOptions:
    """`program` starts the command line. `signal` belongs to `simulate`."""

    program: Sequence[str]
    study: Path
    protocols: Sequence[Path] = ()
    rig: str | None = None
    overrides: Sequence[str] = ()
    simulate: bool = False
    signal: float = 1.0

    def command(self, name: str, protocol: str, *flags: str) -> list[str]:
        """`doctor` or `run`, with the flags that they share."""
        shared = [f"--study={self.study}", *(f"--set={item}" for item in self.overrides)]
        shared += [f"--rig={self.rig}"] * bool(self.rig) + ["--simulate"] * self.simulate
        return [*self.program, name, *shared, *flags, "--", protocol]


class Choice(BaseModel, frozen=True):
    """For a `new` session `protocol` is one of those on offer. For any other it is the stored session's task."""

    subject: Subject
    session: Session
    protocol: str
    mode: Literal["new", "resume", "repeat-bad"] = "new"


class ChosenSession(BaseModel, frozen=True):
    subject: Subject
    session: Session
    task: Task
