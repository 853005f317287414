"""From a path of any kind that we know to drafts, each with the subject, session and task that it names."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from acquisition.importing.bids import BidsSet, bids_root, entities
from acquisition.importing.draft import Draft
from acquisition.importing.finishing import finished
from acquisition.importing.options import ImportOptions
from acquisition.importing.table import TABLE_SUFFIXES, grouped_rows, join_trials
from acquisition.importing.vendor import VENDOR_FORMATS, read_vendor_file, vendor_format
from acquisition.importing.xdf import XDF_SUFFIXES, align_xdf
from acquisition.xdf.reader import XdfFile, read_xdf
from studyio.errors import UserError, notes
from studyio.progress import progress
from studyio.study import FORMAT_FILE, bids_label

_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_NOT_FOR_TABLES = ("stream", "audio_stream", "cnt_bits", "markers", "stimuli", "audio")
_QUIET_S = 1.0
_CLOSING_S = 15.0


@dataclass(frozen=True)
class Found:
    """`subject` is None where neither the file nor a flag names one."""

    path: Path
    subject: str | None
    session: str
    task: str
    draft: Draft


def is_xdf(path: Path) -> bool:
    return path.name.lower().endswith(XDF_SUFFIXES)


def read_settled_xdf(path: Path) -> XdfFile:
    """A recorder whose paradigm has crashed writes on for some seconds: wait for it."""
    deadline = time.monotonic() + _CLOSING_S
    while True:
        size = path.stat().st_size
        file = read_xdf(path)
        if file.losses and abs(time.time() - path.stat().st_mtime) < _QUIET_S:
            time.sleep(_QUIET_S / 4)
        if path.stat().st_size == size:
            return file
        notes.info(f"Waiting for the recorder to close {path}")
        while size != (size := path.stat().st_size):
            if time.monotonic() > deadline:
                raise UserError(f"{path} is still being recorded. Stop the recorder first.")
            time.sleep(_QUIET_S)


def _named(path: Path, draft: Draft, options: ImportOptions) -> Found:
    named = entities(path)
    subject, session = options.subject or named.get("sub"), options.session or named.get("ses", "01")
    return Found(
        path,
        bids_label(subject, "subject") if subject else None,
        bids_label(session, "session"),
        options.task or named.get("task", "speech"),
        finished(draft, options),
    )


def _from_table(path: Path, options: ImportOptions, known: Callable[[str | None], set[str]]) -> list[Found]:
    options.refuse(_NOT_FOR_TABLES, "a table of trials")
    groups = [(*key, rows) for key, parts in grouped_rows(path, options).items() for rows in parts]
    return [
        Found(path, subject, session, task, draft)
        for subject, session, task, rows in progress(groups, "Joining each subject's trials")
        if (draft := join_trials(rows, options, known(subject)))
    ]


def _from_bids(path: Path, root: Path, options: ImportOptions) -> list[Found]:
    if (root / FORMAT_FILE).exists():
        raise UserError(f"{root} is an eegspeech study already. Use it as it is, or import its originals.")
    data_set = BidsSet(root, options)
    files = data_set.recordings(path)
    if len(files) > 1:
        options.refuse(["audio"], "several recordings at once")
    return [_named(file, data_set.read(file), options) for file in progress(files, "Reading the data set")]


def read_path(
    path: Path,
    options: ImportOptions,
    study: Path | None = None,
    known_trials: Callable[[str | None], set[str]] = lambda subject: set(),
) -> list[Found]:
    """`known_trials` gives the digests of a subject's trials that a table must not add again."""
    if not path.exists():
        raise UserError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() in _HEADERS:
        header = path.with_suffix(_HEADERS[path.suffix.lower()])
        raise UserError(f"{path} is only one part of a recording. Name its header, such as {header.name}.")
    if is_xdf(path) and path.is_file():
        return [_named(path, align_xdf(read_settled_xdf(path), path, options, study), options)]
    if root := bids_root(path):
        return _from_bids(path, root, options)
    if path.is_dir():
        raise UserError(
            f"{path} is a folder with no dataset_description.json, so not BIDS. Name a file in it."
        )
    if vendor_format(path):
        return [_named(path, read_vendor_file(path, options), options)]
    if path.suffix.lower() in TABLE_SUFFIXES:
        return _from_table(path, options, known_trials)
    raise UserError(
        f"{path} is of no kind that can be read. Name a recording ({', '.join(['.xdf', *VENDOR_FORMATS])}), "
        f"a BIDS folder, or a table of trials ({', '.join(TABLE_SUFFIXES)}) "
        "whose columns 'eeg' and 'sfreq' list arrays such as .npy or .mat."
    )
