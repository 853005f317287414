"""What to look at before the cap comes off."""

from pathlib import Path
from typing import Any

from acquisition.quality.evoked import BAND_HZ, evoked_figure, response_to_sound
from paradigms.console.run_log import last_failure
from paradigms.console.sessions import describe_session, planned_runs, session_names
from paradigms.remote.messages import SessionName
from studyio.errors import UserError
from studyio.study import Recording


def _recordings(study: Path, name: SessionName) -> list[Recording]:
    return [run for run in planned_runs(study, name) if run.exists()] or session_names(study).get(name, [])


def review(study: Path, name: SessionName) -> dict[str, Any]:
    recordings = _recordings(study, name)
    return describe_session(study, name, recordings) | {
        "failure": last_failure(study, name),
        "reports": [each.name for each in recordings if each.quality_report().exists()],
    }


def quality_report(study: Path, name: SessionName, recording: str) -> bytes:
    for each in _recordings(study, name):
        if each.name == recording:
            return each.quality_report().read_bytes()
    raise UserError("The session has no such recording. Reload the page.")


def averaged_response(study: Path, name: SessionName) -> dict[str, Any] | None:
    if not (evoked := response_to_sound(_recordings(study, name))):
        return None
    return {
        "figure": evoked_figure(evoked),
        "n_trials": evoked.n_trials,
        "n_rejected": evoked.n_rejected,
        "n_channels": len(evoked.channels),
        "band_hz": BAND_HZ,
    }
