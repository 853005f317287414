"""An array with three axes, for trials, channels and samples, and a label for each trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.cut_files import cut_file, lead_in
from acquisition.importing.readers.epoched.joining import Epoch, Epoched
from acquisition.importing.readers.epoched.labels import (
    LABEL_NAMES,
    Labels,
    as_labels,
    class_names_in,
    labels_by_flag,
    named,
)
from acquisition.importing.readers.epoched.table import longer_axis
from acquisition.importing.readers.epoched.variables import chosen_key
from acquisition.importing.readers.event_columns import cell_text
from acquisition.streams import Channel
from studyio.errors import UserError
from studyio.phrases import some

_RATES = r"fs|sfreq|srate|fsample|sampl(e|ing)_?(rate|freq\w*)"
_CHANNEL_NAMES = r"(ch|chan|channel|electrode)_?(names?|labels?)|channels|electrodes|clab"
_TIMES = r"t|times?"
_GROUPS = ("subject", "session", "run", "block")


def _vector(
    variables: Mapping[str, Any], pattern: str, beside: str, lengths: Sequence[int]
) -> np.ndarray | None:
    vectors = (np.ravel(np.array(variables[name], object)) for name in named(variables, pattern, beside))
    return next((vector for vector in vectors if len(vector) in lengths), None)


def _labels(
    path: Path, variables: Mapping[str, Any], key: str, counts: Sequence[int], options: ImportOptions
) -> Labels:
    if options.labels:
        return labels_by_flag(options.labels, path, variables, counts)
    for name in named(variables, LABEL_NAMES, key):
        if labels := as_labels(variables[name], counts, class_names_in(variables, key)):
            return labels, {}
    others = f" It also holds {some(set(variables) - {key}, 8)}." if len(variables) > 1 else ""
    raise UserError(
        f"{path} has no labels for its array of shape {variables[key].shape}.{others} "
        "Name them with --labels: one of its arrays, another array file, or a text file with one on each line."
    )


def _axes(
    path: Path, shape: Sequence[int], n_trials: int, n_channels: int, n_samples: int, options: ImportOptions
) -> list[int]:
    """Those of trials, samples and channels, by the lengths that are known. Zero is not known."""
    if (names := (options.layout or "").split("-by-")) and "trials" in names:
        return [names.index(axis) for axis in ("trials", "samples", "channels")]
    if shape.count(n_trials) > 1:
        raise UserError(
            f"{path}: the array has shape {tuple(shape)}, and more than one axis could be its {n_trials} trials. "
            "Give --layout, such as trials-by-channels-by-samples."
        )
    rest = [axis for axis in range(3) if shape[axis] != n_trials]
    lengths = [shape[axis] for axis in rest]
    if not options.layout and lengths.count(n_channels) == 1:
        time = 1 - lengths.index(n_channels)
    elif not options.layout and lengths.count(n_samples) == 1:
        time = lengths.index(n_samples)
    else:
        time = longer_axis(lengths, options, str(path))
    return [shape.index(n_trials), rest[time], rest[1 - time]]


def read_stacked(
    path: Path, variables: Mapping[str, Any], key: str | None, options: ImportOptions
) -> Epoched:
    """`variables` are flat. `key` names the array, or the structure that holds it."""
    options.allow_only(["sfreq", "layout", "markers", "labels", "condition"], "an array of trials")
    stacks = [
        n
        for n, value in variables.items()
        if isinstance(value, np.ndarray) and value.ndim == 3 and value.dtype.kind in "iuf"
    ]
    if not stacks:
        raise UserError(
            f"{path} holds no array of trials by channels by samples, and no FieldTrip or CND structure (found: "
            f"{some(variables, 8) or 'nothing'}). List arrays of one trial each in a table of trials."
        )
    inside = [name for name in stacks if name.startswith(f"{key}.")]
    array = variables[key := chosen_key(path, inside[0] if len(inside) == 1 else key, stacks)]
    axes = (options.layout or "").split("-by-")
    counts = [array.shape[axes.index("trials")]] if "trials" in axes else array.shape
    labels, columns = _labels(path, variables, key, counts, options)
    names, times = (_vector(variables, pattern, key, array.shape) for pattern in (_CHANNEL_NAMES, _TIMES))
    n_channels, n_samples = (0 if vector is None else len(vector) for vector in (names, times))
    array = array.transpose(_axes(path, array.shape, len(labels), n_channels, n_samples, options))
    rate, unit, start = (_vector(variables, pattern, key, [1]) for pattern in (_RATES, "units?", "tmin"))
    if not (sfreq := options.sfreq or (rate is not None and float(rate[0]))):
        raise UserError(f"{path} states no sampling rate. Give it with --sfreq.")
    if times is None or len(times) != array.shape[1]:
        times = (0.0 if start is None else float(start[0])) + np.arange(array.shape[1]) / sfreq
    names = names if names is not None and len(names) == array.shape[2] else np.full(array.shape[2], "")
    channels = tuple(
        Channel(cell_text(name), unit="" if unit is None else cell_text(unit[0])) for name in names
    )
    groups = {name: _vector(variables, f"{name}s?(_ids?)?", key, [len(labels)]) for name in _GROUPS}
    before = lead_in(times.astype(float))
    return cut_file(
        path,
        "array of trials",
        sfreq,
        labels,
        {name: cells.tolist() for name, cells in groups.items() if cells is not None} | columns,
        lambda index: Epoch(np.asarray(array[index]), channels, before),
        replace(options, labels=None),
        assumed=[
            f"'{key}' is read as {array.shape[0]} trials of {array.shape[2]} channels and {array.shape[1]} samples; "
            "--layout changes that."
        ],
    )
