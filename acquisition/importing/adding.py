from pathlib import Path

from acquisition.importing.landing import land
from acquisition.importing.options import ImportOptions
from acquisition.importing.table import grouped_rows, join_trials
from studyio.errors import UserError, notes
from studyio.study import Recording, find_recordings, task_label
from studyio.study_writer import next_recording


def import_path(path: Path, study: Path, options: ImportOptions) -> list[Recording]:
    added = []
    for (subject, session, task), groups in grouped_rows(path, options).items():
        known = {
            d
            for r in find_recordings(study)
            if r.subject == subject
            for d in r.details.get("trial_digests", [])
        }
        for rows in groups:
            if draft := join_trials(rows, options, known):
                added.append(next_recording(study, subject or "01", session, task_label(task)))
                land(draft, added[-1])
                for line in draft.assumed if len(added) == 1 else []:
                    notes.info(f"Note: {line}")
    if not added:
        raise UserError(f"Every trial of {path} is in {study} already.")
    return added
