"""What files of epochs have in common: one rate, one set of channels, and time zero inside each trial."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.importing.check.events import overlap_warning
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.joining import Epoch, Epoched
from acquisition.importing.readers.epoched.labels import labels_by_flag
from acquisition.importing.readers.epoched.trial_rows import foreign_rows
from studyio.errors import UserError


def lead_in(times: np.ndarray) -> int:
    """The samples before time zero. An epoch that ends there is the trial as a whole."""
    half = (times[1] - times[0]) / 2 if len(times) > 1 else 0
    return n_before if (n_before := int(np.searchsorted(times, -half))) < len(times) - 1 else 0


def overlaps(starts: Sequence[float] | np.ndarray, lengths: Sequence[float] | np.ndarray) -> list[str]:
    """From each trial's first sample in the recording that it was cut from."""
    ends = np.add(starts, lengths)
    pairs = [f"{n} and {n + 1}" for n in range(1, len(starts)) if starts[n - 1] < starts[n] < ends[n - 1] - 1]
    return [overlap_warning(pairs)] if pairs else []


def cut_file(
    path: Path,
    kind: str,
    sfreq: float,
    names: Sequence[object],
    columns: Mapping[str, Sequence[object]],
    epoch: Callable[[int], Epoch],
    options: ImportOptions,
    default_condition: str = "imagine",
    **more: Any,
) -> Epoched:
    """`names` has each trial's label or event name, and `epoch` reads a trial by its index."""
    if not len(names):
        raise UserError(f"{path} holds no trials. Check the file.")
    if not 1 <= sfreq <= 1e6:
        raise UserError(
            f"{path} states a rate of {sfreq:g} Hz, which cannot be. Give the true one with --sfreq."
        )
    if options.labels:
        names, listed = labels_by_flag(options.labels, path, {}, [len(names)])
        columns = {**columns, **listed, "text": names}
    source = Epoched(
        path,
        kind,
        foreign_rows(path, names, columns),
        lambda row: sfreq,
        lambda rows, _: (epoch(row.line - 1) for row in rows),
        default_condition,
        **more,
    )
    assumed, warnings = list(source.assumed), list(source.warnings)
    if before := epoch(0).lead_in:
        assumed.append(
            f"Trials start at their time zero. The {before / sfreq:.3g} s before it stay in the recording."
        )
    if source.default_condition == "imagine" and not any(row["text"] for row in source.rows):
        warnings.append("The trials have no labels, so they have no text; --labels gives some.")
    return replace(source, assumed=assumed, warnings=warnings)
