"""The sessions of a study: how far each has come, and what is left to do."""

import re
from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Any

from paradigms.history import XDF_FILE, runs_of_latest_plan, trials_done
from paradigms.protocol_files import PROTOCOL_FILE
from paradigms.remote.messages import SessionName
from paradigms.script import PLAN_FILE, read_plan_file
from studyio.errors import UserError
from studyio.files import read_json
from studyio.study import Recording, find_recordings
from studyio.study_writer import next_recording

_PLAN_NAME = re.compile(rf"sub-([^_]+)_ses-([^_]+)_task-([^_]+)_run-\d+_{re.escape(PLAN_FILE)}")


def planned_runs(study: Path, name: SessionName) -> list[Recording]:
    return runs_of_latest_plan(next_recording(study, name.subject, name.session, name.task))


def session_names(study: Path) -> dict[SessionName, list[Recording]]:
    """Each with its recordings. One whose only run broke off may have none yet."""
    found: dict[SessionName, list[Recording]] = defaultdict(list)
    for each in find_recordings(study):
        found[SessionName(subject=each.subject, session=each.session, task=each.task)].append(each)
    for plan in study.glob(f"sourcedata/sub-*/ses-*/*_{PLAN_FILE}"):
        if parts := _PLAN_NAME.fullmatch(plan.name):
            found.setdefault(SessionName(subject=parts[1], session=parts[2], task=parts[3]), [])
    return dict(sorted(found.items(), key=lambda item: tuple(item[0].model_dump().values())))


def describe_session(study: Path, name: SessionName, recordings: list[Recording]) -> dict[str, Any]:
    """`n_planned` is None for what was imported. A session that cannot be read has an `error`."""
    row: dict[str, Any] = name.model_dump() | {
        "protocol": name.task,
        "n_done": 0,
        "n_planned": None,
        "bad": [],
    }
    try:
        if not (runs := planned_runs(study, name)):
            n_done = sum(len(trials_done([recording]).finished) for recording in recordings)
            return row | {"n_done": n_done, "simulated": any(each.simulated for each in recordings)}
        plan, done = read_plan_file(runs[-1]), trials_done(runs)
        return row | {
            "protocol": read_json(runs[-1].source_file(PROTOCOL_FILE))["name"],
            "date": date.fromtimestamp(runs[-1].source_file(PLAN_FILE).stat().st_mtime).isoformat(),
            "n_done": len(done.finished),
            "n_planned": len(plan["trials"]),
            "bad": sorted(done.bad),
            "simulated": bool(plan["simulation"]),
            "broke_off": not runs[-1].exists() and runs[-1].source_file(XDF_FILE).exists(),
        }
    except (UserError, OSError) as error:
        return row | {"error": str(error)}


def suggested_session(study: Path, subject: str) -> str:
    """The subject's session of today, or else the next number."""
    folders = [*study.glob(f"sub-{subject}/ses-*"), *study.glob(f"sourcedata/sub-{subject}/ses-*")]
    plans = sorted(
        (plan.stat().st_mtime, folder.name[4:])
        for folder in folders
        for plan in folder.glob(f"*_{PLAN_FILE}")
    )
    if plans and date.fromtimestamp(plans[-1][0]) == date.today():
        return plans[-1][1]
    used = {name.session for name in session_names(study) if name.subject == subject}
    return f"{max((int(label) for label in used if label.isdigit()), default=0) + 1:02d}"
