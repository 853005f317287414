"""What a subject has done of a session, read from the study itself so that the two cannot disagree."""

import mmap
import time
from dataclasses import dataclass
from pathlib import Path

from acquisition.importing import import_session
from paradigms.plan import PRACTICE_BLOCK
from paradigms.script import PLAN_FILE, read_plan_file
from studyio.errors import UserError, notes
from studyio.study import Recording

XDF_FILE = "eeg.xdf"
# The recorder of a killed session goes on for five seconds.
_RECORDER_AFTERLIFE_S = 6.0


def runs_of_latest_plan(upcoming: Recording) -> list[Recording]:
    """The earlier runs of this subject, session and task that follow one plan."""
    earlier = [
        Recording(upcoming.root, upcoming.subject, upcoming.session, upcoming.task, run)
        for run in range(1, upcoming.run)
    ]
    planned = [run for run in earlier if run.source_file(PLAN_FILE).exists()]
    first_run = read_plan_file(planned[-1])["first_run"] if planned else 0
    return [run for run in planned if run.run >= first_run]


@dataclass(frozen=True)
class TrialsDone:
    """Numbers of trials. One that is `bad` has no usable attempt, and is `finished` too: R, not B, asks for another."""

    finished: set[int]
    bad: set[int]

    def not_to_present(self, *, repeat_bad: bool) -> set[int]:
        return self.finished - self.bad if repeat_bad else self.finished


def trials_done(runs: list[Recording]) -> TrialsDone:
    attempts = {(e.trial, e.status, e.block) for run in runs for e in run.events() if e.trial}
    usable = {trial for trial, status, _ in attempts if trial and status in ("ok", "practice")}
    marked = {trial: block for trial, status, block in attempts if trial and status == "bad"}
    bad = {trial for trial, block in marked.items() if block != PRACTICE_BLOCK}
    return TrialsDone(usable | marked.keys(), bad - usable)


def import_left_over(run: Recording) -> None:
    """Add a run that was recorded and, because the program died, never reached the study."""
    xdf = run.source_file(XDF_FILE)
    if run.exists() or not xdf.exists():
        return
    while 0 <= time.time() - xdf.stat().st_mtime < _RECORDER_AFTERLIFE_S:
        time.sleep(0.2)
    notes.info(f"Adding {run.name}, which was recorded before the session broke off.")
    import_run(run)


def import_run(run: Recording) -> None:
    try:
        import_session(run)
    except (UserError, OSError) as error:
        xdf = run.source_file(XDF_FILE)
        if _holds_a_trial(xdf):
            raise UserError(
                f"The recording is safe in {xdf}, and could not be added to the study: {error} "
                "Fix that, and run the same command with --resume."
            ) from None
        notes.warning(f"Note: {xdf} holds no finished trial, and stays out of the study.")


def _holds_a_trial(xdf: Path) -> bool:
    if not xdf.stat().st_size:
        return False
    with xdf.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.find(b'"event":"trial_end"') >= 0
