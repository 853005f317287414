"""Adding what was read to a study, with its quality report and all that there is to say of it."""

from collections.abc import Sequence
from pathlib import Path

from acquisition.importing.check import checked
from acquisition.importing.draft import Draft
from acquisition.importing.landing import land, replacing
from acquisition.importing.options import ImportOptions
from acquisition.importing.placing import Addition, planned_additions, with_digest
from acquisition.importing.readers.xdf import align_xdf
from acquisition.importing.reading import read_settled_xdf
from acquisition.lsl import LOOP_STREAM, MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.quality.report import write_report
from acquisition.quality.summary import Quality, assess
from acquisition.xdf.reader import XdfFile
from studyio.errors import UserError, notes
from studyio.progress import progress
from studyio.study import Recording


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
        if found.values and found.stream.name not in (MICROPHONE_STREAM, PLAYBACK_STREAM, LOOP_STREAM)
    ]
    return devices[0][0] if devices and [kind for _, kind in devices].count("eeg") != 1 else None


def import_session(recording: Recording) -> Quality:
    """Make the XDF that `run` wrote under `sourcedata/` that recording of the study, with its report."""
    path = recording.source_file("eeg.xdf")
    if not path.is_file():
        raise UserError(f"{path} does not exist, so there is no session to import.")
    file = read_settled_xdf(path)
    options = ImportOptions(stream=_amplifier(file))
    draft = checked(align_xdf(file, path, options, recording.root), options)
    quality = _add(with_digest(draft), recording)
    _say("Note", draft.assumed, set())
    _say("Warning", quality.problems, set())
    return quality


def _carry_out(addition: Addition, options: ImportOptions) -> list[str]:
    """Returns the warnings. Trials that were joined get no quality report."""
    draft, recording = addition.draft, addition.recording
    is_joined = "trial_digests" in draft.data.details
    if options.dry_run:
        return draft.warnings if is_joined else assess(recording.name, draft.described()).problems
    with replacing(addition.replaces):
        if not is_joined:
            return _add(draft, recording).problems
        land(draft, recording)
    return draft.warnings


def import_paths(paths: Sequence[Path], study: Path, options: ImportOptions) -> list[Addition]:
    """Everything is read and checked before anything is added."""
    additions, skipped = planned_additions(paths, study, options)
    said = set[str]()
    for addition in progress(additions, "Adding to the study") if len(additions) > 1 else additions:
        _say(f"Warning ({addition.recording.name})", _carry_out(addition, options), set())
        _say("Note", addition.draft.assumed + addition.remarks, said)
    _say(
        "Note",
        [f"{recording.name} holds some of this data already, and stays." for recording in skipped],
        said,
    )
    return additions


def import_path(path: Path | str, study: Path | str, options: ImportOptions | None = None) -> list[Recording]:
    """Add all that a file or a data set's folder holds. With `dry_run`, the recordings are only named."""
    return [added.recording for added in import_paths([Path(path)], Path(study), options or ImportOptions())]
