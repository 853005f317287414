"""Where in a study each recording goes, and that none goes in twice."""

import hashlib
from dataclasses import replace
from itertools import count
from pathlib import Path

from acquisition.importing.bids import entities
from acquisition.importing.draft import Draft
from acquisition.importing.finishing import finished
from acquisition.importing.landing import land, replacing
from acquisition.importing.options import ImportOptions
from acquisition.importing.reading import Found, read_path, read_settled_xdf
from acquisition.importing.xdf import align_xdf
from acquisition.lsl import MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.quality.report import write_report
from acquisition.quality.summary import Quality, assess
from acquisition.xdf.reader import XdfFile
from studyio.errors import UserError, notes
from studyio.files import content_hash
from studyio.progress import progress
from studyio.study import Recording, find_recordings, task_label
from studyio.study_writer import ensure_study, next_recording


def _with_digest(draft: Draft) -> Draft:
    """A file is known by its content, so a renamed copy is the same recording."""
    details = draft.data.details
    if "trial_digests" in details:
        return draft
    hashes = {content_hash(path) for ending, path in draft.sources.items() if not ending.startswith("audio")}
    digest = hashlib.sha256(f"{sorted(hashes)} {details.get('eeg_stream')}".encode()).hexdigest()[:16]
    return replace(draft, data=replace(draft.data, details={**details, "source_digest": digest}))


def _digests(details: dict) -> set[str]:
    return set(details.get("trial_digests", [details.get("source_digest")])) - {None}


def _own_place(path: Path, study: Path) -> Recording | None:
    """A session that was recorded into this study's `sourcedata/` has its name already."""
    named = entities(path)
    if not (named.keys() >= {"sub", "ses", "task", "run"} and named["run"].isdigit()):
        return None
    recording = Recording(study, named["sub"], named["ses"], named["task"], int(named["run"]))
    return recording if recording.source_file("eeg.xdf").resolve() == path.resolve() else None


def _place(found: Found, study: Path, earlier: list[Recording], said: list[str]) -> Recording:
    subject = found.subject or (earlier[0].subject if earlier else None)
    if subject is None:
        taken = {
            path.name[4:].lstrip("0") for path in [*study.glob("sub-*"), *study.glob("sourcedata/sub-*")]
        }
        subject = next(f"{number:02d}" for number in count(1) if str(number) not in taken)
        said.append(f"No subject is named, so this is a new one, '{subject}'; --subject names one.")
    wanted = (subject, found.session, task_label(found.task))
    own = _own_place(found.path, study)
    for place in [*earlier, *([own] if own and not own.exists() else [])]:
        if (place.subject, place.session, place.task) == wanted:
            return place
    return next_recording(study, *wanted)


def _add(draft: Draft, recording: Recording) -> Quality:
    land(draft, recording)
    quality = assess(recording.name, data := draft.described())
    write_report(recording.quality_report(), quality, data)
    return quality


def _say(kind: str, lines: list[str], said_before: set[str]) -> None:
    for line in lines:
        if line not in said_before:
            notes.warning(f"{kind}: {line}")
    said_before.update(lines)


def _amplifier(file: XdfFile) -> str | None:
    """`run` records its amplifier before any other device, so that settles it where the types do not."""
    devices = [
        (str(number), found.stream.type.casefold())
        for number, found in enumerate(file.streams, start=1)
        if found.values and found.stream.name not in (MICROPHONE_STREAM, PLAYBACK_STREAM)
    ]
    return devices[0][0] if devices and [kind for _, kind in devices].count("eeg") != 1 else None


def import_session(recording: Recording) -> Quality:
    """Make the XDF that `run` wrote under `sourcedata/` that recording of the study, with its report."""
    path = recording.source_file("eeg.xdf")
    if not path.is_file():
        raise UserError(f"{path} does not exist, so there is no session to import.")
    file = read_settled_xdf(path)
    options = ImportOptions(stream=_amplifier(file))
    draft = finished(align_xdf(file, path, options, recording.root), options)
    quality = _add(_with_digest(draft), recording)
    _say("Note", draft.assumed, set())
    _say("Warning", quality.problems, set())
    return quality


def import_path(path: Path | str, study: Path | str, options: ImportOptions | None = None) -> list[Recording]:
    """Add all that a file or a BIDS folder holds. Everything is read and checked before anything is added."""
    path, study, options = Path(path), Path(study), options or ImportOptions()
    if study.exists():
        ensure_study(study)
    held = {recording: _digests(recording.details) for recording in find_recordings(study)}

    def known_trials(subject: str | None) -> set[str]:
        own = (digests for recording, digests in held.items() if subject in (None, recording.subject))
        return set() if options.replace else set().union(*own)

    everything = read_path(path, options, study, known_trials)
    added, skipped, said = [], [], set[str]()
    for found in progress(everything, "Adding to the study") if len(everything) > 1 else everything:
        draft = _with_digest(found.draft)
        digests = _digests(dict(draft.data.details))
        twins = [recording for recording in held if held[recording] & digests]
        earlier = [recording for recording in twins if found.subject in (None, recording.subject)]
        if earlier and not options.replace:
            skipped += earlier
            continue
        if partly := [recording for recording in earlier if held[recording] - digests]:
            raise UserError(
                f"{partly[0].name} also holds trials that {path} does not. List them all to replace it."
            )
        remarks = [f"The same EEG is also in {twin.name}." for twin in twins if twin not in earlier]
        recording = _place(found, study, earlier, remarks)
        with replacing(earlier):
            if "trial_digests" in draft.data.details:
                land(draft, recording)
            else:
                _say(f"Warning ({recording.name})", _add(draft, recording).problems, set())
        _say("Note", draft.assumed + remarks, said)
        held = {other: known for other, known in held.items() if other not in earlier}
        added.append(recording)
    if not added:
        place = f", as {skipped[0].name}" if len(skipped) == 1 else ""
        raise UserError(f"{path} is in {study} already{place}. To import it afresh, add --replace.")
    _say("Note", [f"{recording.name} is in the study already, and stays." for recording in skipped], said)
    return added
