"""Removing all that a study holds of a subject who withdraws."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from studyio.errors import UserError, suggest
from studyio.events import stimulus_files
from studyio.files import read_json
from studyio.participants import read_participants, write_participants
from studyio.study import Study


@dataclass(frozen=True)
class Withdrawal:
    """`stimuli` are those that nobody else heard, and so may be the subject's own voice."""

    study: Study
    subject: str
    folders: list[Path]
    stimuli: list[Path]


def _stimuli_by_subject(study: Study) -> dict[str, set[str]]:
    used: dict[str, set[str]] = {}
    for recording in study.recordings():
        used.setdefault(recording.subject, set()).update(*map(stimulus_files, recording.events()))
    for plan in study.root.glob("sourcedata/sub-*/ses-*/*_plan.json"):
        used.setdefault(plan.parents[1].name[4:], set()).update(read_json(plan).get("stim_files", ()))
    return used


def plan_withdrawal(study: Study, subject: str) -> Withdrawal:
    places = [
        path for top in ("", "sourcedata/", "derivatives/*/") for path in study.root.glob(f"{top}sub-*")
    ]
    known = {path.name[4:] for path in places if path.is_dir()} | set(read_participants(study.root))
    if subject not in known:
        raise UserError(f"{study.root} has no subject '{subject}'. {suggest(subject, sorted(known))}")
    used = _stimuli_by_subject(study)
    own = used.pop(subject, set()).difference(*used.values())
    stimuli = [path for path in sorted(study.root.glob("stimuli/*")) if path.name in own]
    return Withdrawal(study, subject, [path for path in places if path.name == f"sub-{subject}"], stimuli)


def withdraw(withdrawal: Withdrawal) -> None:
    root = withdrawal.study.root
    for running in root.glob(f".running-{withdrawal.subject}-*.lock"):
        try:
            with FileLock(running, timeout=0):
                pass
        except Timeout:
            raise UserError(f"A session of subject {withdrawal.subject} is running. End it first.") from None
    with FileLock(root / ".lock"):
        # The events name the stimuli, so they go last: a removal that breaks off can be repeated.
        for path in withdrawal.stimuli:
            path.unlink()
        for folder in reversed(withdrawal.folders):
            shutil.rmtree(folder)
        table = read_participants(root)
        write_participants(
            root, {subject: cells for subject, cells in table.items() if subject != withdrawal.subject}
        )


def runs_that_used(study: Study, subject: str, under: Path) -> list[Path]:
    """Run folders anywhere under a folder that were made from this study and name a recording of the subject."""
    runs = []
    for folder, inner, files in os.walk(under):
        inner[:] = (
            []
            if "run.json" in files
            else sorted(name for name in inner if not name.startswith((".", "sub-")))
        )
        try:
            run = read_json(Path(folder, "run.json")) if "run.json" in files else {}
            places = [Path(run["study"]), Path(folder, run["study_from_run"] or run["study"])]
            is_used = any(name.startswith(f"sub-{subject}_") for name in run["recordings"])
        except (UserError, KeyError, TypeError):  # Another program's file.
            continue
        # A run whose study has moved may be of this one.
        existing = [place.resolve() for place in places if place.exists()]
        if is_used and (not existing or study.root.resolve() in existing):
            runs.append(Path(folder))
    return runs
