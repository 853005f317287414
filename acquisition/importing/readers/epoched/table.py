"""A table of trials, each of whose rows names an array."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.arrays import read_array
from acquisition.importing.readers.epoched.joining import MAX_TRIAL_CHANNELS, Epoch, Epoched
from acquisition.importing.readers.epoched.trial_rows import ALIASES, COLUMNS, given
from acquisition.importing.readers.event_columns import is_personal
from acquisition.streams import Channel
from acquisition.units import volts_per_unit
from studyio.errors import UserError, notes
from studyio.tables import Row, read_table

_ENVELOPE_SLACK = 0.02


def _sfreq(row: Row, options: ImportOptions) -> float:
    if not options.sfreq and not row.has_number("sfreq"):
        raise UserError(f"{row.where} has no 'sfreq'. Add the sampling rate in hertz there, or give --sfreq.")
    if not 1 <= (sfreq := options.sfreq or row.number("sfreq")) <= 1e6:
        raise UserError(f"{row.where}: 'sfreq' is {row['sfreq']}. Write the sampling rate in hertz.")
    return sfreq


def longer_axis(shape: Sequence[int], options: ImportOptions, where: str) -> int:
    """Which axis of one trial is time: by the flag, or the one that is clearly the longer."""
    if options.layout:
        return [axis for axis in options.layout.split("-by-") if axis != "trials"].index("samples")
    if max(shape) <= 256 and max(shape) < 2 * min(shape):
        raise UserError(
            f"{where}: a trial has shape {tuple(shape)}, and either axis could be time. "
            "Give --layout samples-by-channels or --layout channels-by-samples."
        )
    return int(np.argmax(shape))


def _time_axis(rows: Sequence[Row], sfreq: float, options: ImportOptions) -> int:
    """Which axis of this subject's arrays is time: by the flag, a header, the envelope, or the shapes."""

    def shape_of(row: Row, column: str = "eeg") -> tuple[int, ...]:
        return read_array(row, column, sfreq, options).values.shape

    first = read_array(rows[0], "eeg", sfreq, options)
    if first.channels or len(shape := first.values.shape) == 1:
        return 0
    if not options.layout:
        if given(rows[0], "envelope") and shape.count(n := max(shape_of(rows[0], "envelope"))) == 1:
            return shape.index(n)
        for row in rows[1:5] if max(shape) <= MAX_TRIAL_CHANNELS else ():
            if sum(differs := [a != b for a, b in zip(shape, shape_of(row), strict=False)]) == 1:
                return differs.index(True)
    return longer_axis(shape, options, rows[0].where)


def _envelope(row: Row, n_samples: int, sfreq: float) -> np.ndarray:
    values = np.squeeze(read_array(row, "envelope", sfreq, ImportOptions()).values)
    if values.ndim > 1 or abs(len(values) - n_samples) > max(1, _ENVELOPE_SLACK * n_samples):
        raise UserError(
            f"{row.where}: the envelope has shape {values.shape} and the EEG {n_samples} samples. "
            "It must be one value for each EEG sample: resample it, or name the sound under 'audio'."
        )
    if not np.isfinite(values).all():
        raise UserError(
            f"{row.where}: {row['envelope']} holds NaN or infinity. Correct it, or remove the line."
        )
    return np.pad(values[:n_samples], (0, max(n_samples - len(values), 0)), mode="edge")


def _epochs(rows: Sequence[Row], sfreq: float, options: ImportOptions) -> Iterator[Epoch]:
    axis = _time_axis(rows, sfreq, options)
    for row in rows:
        epoch = read_array(row, "eeg", sfreq, options)
        values = epoch.values if epoch.channels else np.moveaxis(epoch.values, axis % epoch.values.ndim, 0)
        values = values.reshape(len(values), -1)
        channels = epoch.channels or (Channel(),) * values.shape[1]
        if volts_per_unit(row["unit"]):
            channels = tuple(replace(channel, unit=row["unit"]) for channel in channels)
        envelope = {"envelope_file": _envelope(row, len(values), sfreq)} if given(row, "envelope") else {}
        yield replace(epoch, values=values, channels=channels, features=envelope)


def read_trial_table(path: Path, options: ImportOptions) -> Epoched:
    options.allow_only(["sfreq", "layout", "condition"], "a table of trials")
    rows = read_table(path, ["eeg"], ALIASES)
    for column in rows[0].cells:
        near = difflib.get_close_matches(column, set(COLUMNS) - {"run", *rows[0].cells}, 1, 0.8)
        if column not in COLUMNS and near:
            raise UserError(f"{path} has a column '{column}'. Did you mean '{near[0]}'? If not, rename it.")
        if is_personal(column):
            notes.warning(f"Note: the column '{column}' may identify a person, and stays out of the study.")
    return Epoched(
        path,
        "table of trials",
        rows,
        lambda row: _sfreq(row, options),
        lambda own, sfreq: _epochs(own, sfreq, options),
        "listen",
    )
