"""From a path of any kind that we know to its recordings, each of which has passed the check."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from acquisition.importing.check import checked
from acquisition.importing.draft import Draft, Unchecked
from acquisition.importing.identity import of_file_name, with_flags
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.bids import BidsSet, bids_root
from acquisition.importing.readers.epoched.arrays import ARRAY_SUFFIXES
from acquisition.importing.readers.epoched.cnd import cnd_identity, is_cnd, read_cnd, subject_files
from acquisition.importing.readers.epoched.fieldtrip import is_fieldtrip, read_fieldtrip
from acquisition.importing.readers.epoched.joining import Epoched, KnownTrials, joined_recordings
from acquisition.importing.readers.epoched.mne_epochs import read_mne_epochs
from acquisition.importing.readers.epoched.stacked import read_stacked
from acquisition.importing.readers.epoched.table import read_trial_table
from acquisition.importing.readers.epoched.variables import (
    VARIABLE_SUFFIXES,
    chosen_key,
    file_and_key,
    flattened,
    read_variables,
)
from acquisition.importing.readers.text.cells import TEXT_SUFFIXES, Lines
from acquisition.importing.readers.text.export import read_export
from acquisition.importing.readers.text.layout import find_layout
from acquisition.importing.readers.vendor import VENDOR_FORMATS, read_vendor_file, vendor_format
from acquisition.importing.readers.xdf import XDF_SUFFIXES, align_xdf
from acquisition.xdf.reader import XdfFile, read_xdf
from studyio.errors import UserError, notes
from studyio.files import locate
from studyio.progress import progress
from studyio.study import FORMAT_FILE
from studyio.tables import column_key

# The parts of a recording, and the ending of the file to name in their place.
_HEADERS = {
    **{".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".evt": ".cnt", ".seg": ".cnt"},
    **{".dap": ".dat", ".rs3": ".dat", ".dpa": "", ".dpo": "", ".cef": "", ".ceo": ""},
}
_QUIET_S = 1.0
_CLOSING_S = 15.0
Source = Unchecked | Epoched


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


def _from_text(path: Path, options: ImportOptions) -> Sequence[Source]:
    """A table of trials has a column that names files, and no electrodes."""
    lines = Lines(path)
    names_files = any(file_and_key(cell, ARRAY_SUFFIXES) for cell in lines.first_cells())
    try:
        layout = find_layout(lines)
    except UserError:
        if not names_files:
            raise
        layout = None
    columns = layout.columns if layout else []
    has_arrays = any(
        column.name.casefold() in ("eeg", "eeg_file") and column.holds != "numbers" for column in columns
    )
    if (
        layout
        and not has_arrays
        and not (names_files and sum(column.role == "eeg" for column in columns) < 2)
    ):
        return read_export(layout, options)
    cells = list(filter(None, lines.first_cells()))
    if not (names_files or has_arrays or {"eeg", "eeg_file"} & set(map(column_key, cells))):
        cause = "has no lines of numbers" if cells else "is empty"
        raise UserError(
            f"{path} {cause}. An export needs a line for each sample, and a table of trials a column 'eeg' that "
            "names each trial's file."
        )
    return [read_trial_table(path, options)]


def _from_variables(path: Path, key: str | None, options: ImportOptions) -> Source:
    variables = read_variables(path)
    if path.name.casefold().startswith("datastim"):
        raise UserError(
            f"{path} holds a CND data set's stimuli. Name a subject's file, such as dataSub1.mat, or the folder."
        )
    # FieldTrip's own `save -struct` puts the fields at the top.
    structures = {path.stem: variables} if is_fieldtrip(variables) else variables
    known = [name for name, value in structures.items() if is_fieldtrip(value) or is_cnd(value, path)]
    if not known or (key and key.casefold() not in map(str.casefold, known)):
        return read_stacked(path, flattened(variables, cells_apart=False), key, options)
    structure = structures[chosen_key(path, key, known)]
    try:
        return (read_fieldtrip if is_fieldtrip(structure) else read_cnd)(path, structure, options)
    except (TypeError, ValueError, IndexError, KeyError) as error:  # A field may hold anything.
        kind = "FieldTrip" if is_fieldtrip(structure) else "CND"
        raise UserError(
            f"{path} cannot be read as {kind} ({error}). Check its fields, and save it again."
        ) from None


def _sources(path: Path, key: str | None, options: ImportOptions, study: Path | None) -> Sequence[Source]:
    suffix = path.suffix.lower()
    if suffix == ".dat" and locate(path.parent, f"{path.stem}.vhdr").exists():
        suffix = ".eeg"
    if suffix in _HEADERS:
        header = path.with_suffix(_HEADERS[suffix])
        raise UserError(f"{path} is only one part of a recording. Name its main file, such as {header.name}.")
    if is_xdf(path) and path.is_file():
        return [align_xdf(read_settled_xdf(path), path, options, study)]
    if kind := vendor_format(path):
        return [read_mne_epochs(path, kind, options) or read_vendor_file(path, options)]
    if path.is_dir():
        raise UserError(
            f"{path} is a folder, but neither BIDS (with a dataset_description.json) nor CND (with dataSub1.mat). "
            "Name the files in it."
        )
    if suffix in TEXT_SUFFIXES:
        return _from_text(path, options)
    if suffix in VARIABLE_SUFFIXES:
        return [_from_variables(path, key, options)]
    raise UserError(
        f"{path} is of no kind that can be read. Name a recording ({', '.join(['.xdf', *VENDOR_FORMATS])}), a text "
        f"export or a table of trials ({', '.join(TEXT_SUFFIXES)}), an array of trials "
        f"({', '.join(VARIABLE_SUFFIXES)}), or a BIDS folder."
    )


def _from_bids(path: Path, root: Path, options: ImportOptions) -> Iterator[Unchecked]:
    if (root / FORMAT_FILE).exists():
        raise UserError(f"{root} is an eegspeech study already. Use it as it is, or import its originals.")
    data_set = BidsSet(root, options)
    files = data_set.recordings(path)
    if len(files) > 1 and options.audio:
        raise UserError("--audio does not apply to several recordings at once. Name one.")
    for file, identity in progress(files, "Reading the data set"):
        yield replace(data_set.read(file), identity=identity)


def _from_file(
    path: Path, key: str | None, options: ImportOptions, study: Path | None, known: KnownTrials
) -> list[Unchecked]:
    sources = _sources(path, key, options, study)
    if isinstance(sources[0], Epoched):
        return joined_recordings(sources[0], options, known)
    continuous = [source for source in sources if isinstance(source, Unchecked)]
    chosen = with_flags([found.identity.or_else(of_file_name(path)) for found in continuous], options, path)
    return [
        replace(found, identity=identity)
        for found, identity in zip(continuous, chosen, strict=True)
        if identity
    ]


def _from_cnd_folder(files: list[Path], options: ImportOptions, known: KnownTrials) -> Iterator[Unchecked]:
    chosen = with_flags([cnd_identity(file) for file in files], options, files[0].parent)
    for file in progress(
        [file for file, identity in zip(files, chosen, strict=True) if identity], "Reading the data set"
    ):
        yield from _from_file(file, None, options, None, known)


def read_path(
    path: Path, options: ImportOptions, study: Path | None = None, known: KnownTrials = lambda subject: {}
) -> list[Draft]:
    """`known` gives the trials that must not be added again."""
    key = None
    if not path.exists() and (reference := file_and_key(str(path))):
        path, key = Path(reference[0]), reference[1]
    if not path.exists():
        raise UserError(f"{path} does not exist. Check the path.")
    found: Iterable[Unchecked]
    is_raw = path.name.partition(".")[0].endswith("_eeg") and vendor_format(path)
    if (is_raw or path.is_dir() or path.name == "dataset_description.json") and (root := bids_root(path)):
        found = _from_bids(path, root, options)
    elif path.is_dir() and (files := subject_files(path)):
        found = _from_cnd_folder(files, options, known)
    else:
        found = _from_file(path, key, options, study, known)
    return [checked(each, options) for each in found]
