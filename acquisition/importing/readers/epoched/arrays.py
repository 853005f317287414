"""Arrays that a table of trials names: `trial.npy`, `trial.npz:eeg`, `trial.mat:data.eeg` or `trial.csv`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.joining import Epoch
from acquisition.importing.readers.epoched.variables import (
    VARIABLE_SUFFIXES,
    chosen_key,
    file_and_key,
    read_variable,
)
from acquisition.importing.readers.text.cells import TEXT_SUFFIXES, Lines
from acquisition.importing.readers.text.export import with_breaks_marked
from acquisition.importing.readers.text.layout import find_layout
from acquisition.importing.readers.text.samples import read_samples
from studyio.errors import UserError
from studyio.files import locate
from studyio.phrases import some
from studyio.tables import Row

ARRAY_SUFFIXES = (*VARIABLE_SUFFIXES, *TEXT_SUFFIXES)


def read_array(row: Row, column: str, sfreq: float, options: ImportOptions) -> Epoch:
    """The real, finite numbers that a cell refers to. It has channels only where the file says which axis is time."""
    if not (reference := file_and_key(row.text(column), ARRAY_SUFFIXES)):
        raise UserError(
            f"{row.where}: '{column}' is '{row[column]}'. Name a file ({', '.join(ARRAY_SUFFIXES)}), "
            "with :key after it where it holds several arrays."
        )
    path, key = locate(row.path.parent, reference[0]), reference[1]
    try:
        if not path.is_file():
            raise UserError(f"{path} does not exist. Paths count from the table's folder.")
        is_text = path.suffix.lower() in TEXT_SUFFIXES
        array = _text_array(path, key, sfreq, options) if is_text else Epoch(read_variable(path, key), ())
    except UserError as error:
        raise UserError(f"{row.where}: {error}") from None
    values = array.values if array.channels else np.atleast_1d(np.squeeze(array.values))
    if values.dtype.kind not in "iuf" or values.ndim > 2 or values.size < 2:
        raise UserError(
            f"{row.where}: {row[column]} holds {values.dtype} of shape {array.values.shape}. "
            "It must be one trial's real numbers, in one or two dimensions."
        )
    if not (array.channels or np.isfinite(values).all()):
        raise UserError(f"{row.where}: {row[column]} holds NaN or infinity. Correct it, or remove the line.")
    return replace(array, values=values)


def _text_array(path: Path, key: str | None, sfreq: float, options: ImportOptions) -> Epoch:
    if (layout := find_layout(Lines(path))) is None:
        raise UserError(
            f"{path} holds no lines of numbers. Under its header it must hold one line for each sample."
        )
    samples = read_samples(layout, replace(options, channel_type=[f"{key}=misc"]) if key else options)
    if samples.first_empty:
        raise UserError(f"{path}, line {samples.first_empty} lacks a number. Correct it.")
    if not (any(column.name or column.role for column in samples.layout.columns) or key):
        return Epoch(samples.values.read(0, samples.values.n_rows), (), warnings=samples.warnings)
    found = with_breaks_marked(samples, sfreq)
    if key:
        labels = [channel.label for channel in samples.channels]
        return Epoch(found.signal[:, :][labels.index(chosen_key(path, key, labels))], ())
    marks = [each.column.name for each in samples.marks]
    said = (
        [f"Not taken as EEG, and left out: {some(marks, 12)}. A trial's text is that of its row."]
        if marks
        else []
    )
    return Epoch(
        found.signal[:, :].T,
        tuple(samples.channels),
        events=found.events,
        assumed=[*found.assumed, *said],
        warnings=found.warnings,
    )
