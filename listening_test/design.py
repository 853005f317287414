"""The survey folder: `survey.json` (the design), `audio/`, the owner's secret and, by default, the votes."""

from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from listening_test.settings import Method, SurveySettings
from studyio.errors import UserError
from studyio.files import check_format_version, read_json, write_json
from studyio.settings import validate
from studyio.text import read_text

FORMAT_VERSION = 2
DESIGN_FILE, SECRET_FILE = "survey.json", "owner-secret.txt"
MIN_SECRET_LENGTH = 12

Role = Literal["test", "training", "trap", "gold"]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class SurveyClip(_Stored):
    """One prepared sound. Its place in `Design.clips` names its file; `source` is for the record."""

    condition: str
    item: str
    subject: str = ""
    text: str = ""
    source: str = ""
    duration_s: float
    replaced: bool = False


class Task(_Stored):
    """What one trial page asks about: one clip, a pair, or all versions of a MUSHRA item.

    MUSHRA lists its reference first, DMOS and similarity list it last, and a pairwise check starts with its
    better clip. A `retired` task is no longer given out, and stays for its votes.
    """

    role: Role
    clips: tuple[int, ...]
    expected_score: int | None = None
    expected_text: str | None = None
    beeps: int | None = None
    retired: bool = False


class Design(_Stored):
    """`settings` is what the researcher asked for; the fields beside it are what that came to.

    Each update adds its `n_trials` so far to `earlier_n_trials`, and notes each task's `earlier_votes`.
    """

    format_version: int = FORMAT_VERSION
    id: str
    method: Method
    simulated: bool
    reference: str | None
    words: tuple[str, ...]
    n_choices: int
    n_trials: int
    n_training: int
    break_every: int
    settings: SurveySettings
    wording: dict[str, dict[str, str]]
    clips: tuple[SurveyClip, ...]
    tasks: tuple[Task, ...]
    earlier_n_trials: tuple[int, ...] = ()
    earlier_votes: dict[int, int] = {}

    @cached_property
    def tasks_by_role(self) -> dict[str, list[int]]:
        """Places in `tasks`. A role that no task has is absent."""
        by_role: dict[str, list[int]] = {}
        for index, task in enumerate(self.tasks):
            if not task.retired:
                by_role.setdefault(task.role, []).append(index)
        return by_role

    @property
    def default_language(self) -> str:
        return next(iter(self.wording))

    @property
    def revision(self) -> int:
        return len(self.earlier_n_trials)

    def as_of(self, revision: int) -> "Design":
        """A rater keeps the length of test that they agreed to."""
        if revision >= self.revision:
            return self
        return self.model_copy(update={"n_trials": self.earlier_n_trials[revision]})

    def first_clip(self, task: int) -> SurveyClip:
        return self.clips[self.tasks[task].clips[0]]


def scale_points(settings: SurveySettings) -> int:
    return 5 if isinstance(settings.scale, str) else len(settings.scale)


def anchor_name(cutoff_hz: int) -> str:
    return f"anchor_{cutoff_hz}hz"


def clip_path(folder: Path, clip: int) -> Path:
    return folder / "audio" / f"{clip:05d}.flac"


def read_design(folder: Path) -> Design:
    path = folder / DESIGN_FILE
    if not path.is_file():
        raise UserError(
            f"{folder} is not a survey: it has no {DESIGN_FILE}. Make one with `eegspeech survey create`."
        )
    stored = read_json(path)
    version = stored.get("format_version") if isinstance(stored, dict) else None
    check_format_version(version, FORMAT_VERSION, path)
    if version == 1 and isinstance(stored.get("settings"), dict):
        stored["settings"].setdefault("stop_early", False)
    return validate(Design, stored, path)


def write_design(folder: Path, design: Design) -> None:
    stored = design.model_dump(mode="json", exclude={"settings": {"wording"}})
    write_json(folder / DESIGN_FILE, stored | {"format_version": FORMAT_VERSION})


def read_secret(folder: Path) -> str:
    path = folder / SECRET_FILE
    secret = read_text(path).strip() if path.is_file() else ""
    if len(secret) < MIN_SECRET_LENGTH:
        raise UserError(
            f"{path} must hold a secret of at least {MIN_SECRET_LENGTH} characters. Write a new one there."
        )
    return secret
