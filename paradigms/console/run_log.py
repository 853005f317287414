"""What a run that the console started would have said in a terminal. It is kept with the session's originals."""

import re
import time
from pathlib import Path
from typing import BinaryIO

from paradigms.remote.messages import SessionName
from paradigms.script import PLAN_FILE

_HEADING = "\n=== Started from the console, "
# A run says how it ended just after it has let go of its session.
_ENDING_S = 2.0


def log_file(study: Path, name: SessionName) -> Path:
    folder = study / "sourcedata" / f"sub-{name.subject}" / f"ses-{name.session}"
    return folder / f"sub-{name.subject}_ses-{name.session}_task-{name.task}_console.log"


def open_log(study: Path, name: SessionName) -> BinaryIO:
    (path := log_file(study, name)).parent.mkdir(parents=True, exist_ok=True)
    log = path.open("ab", buffering=0)
    log.write(f"{_HEADING}{time.strftime('%Y-%m-%d %H:%M:%S')}\n".encode())
    return log


def last_failure(study: Path, name: SessionName) -> str | None:
    """Why the session's latest run ended badly, if the console started it and it did."""
    path = log_file(study, name)
    plans = path.parent.glob(f"*_task-{name.task}_run-*_{PLAN_FILE}")
    if not path.exists() or any(plan.stat().st_mtime > path.stat().st_mtime for plan in plans):
        return None
    for wait_s in (0, _ENDING_S):
        time.sleep(wait_s)
        said = path.read_text("utf-8", "replace").rpartition(_HEADING)[2]
        before, *outcome = re.split(r"(?m)^\d+ of \d+ trials are done\.$", said)
        if error := re.search(r"(?ms)^Error: (.*)", before):
            return error[1].strip()
        if outcome:
            return None
    return f"The run broke off. What it recorded is kept. Its log is {path}."
