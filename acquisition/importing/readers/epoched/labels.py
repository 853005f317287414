"""Each trial's label: among a file's own arrays, or where --labels says."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.importing.readers.epoched.trial_rows import ALIASES, COLUMNS
from acquisition.importing.readers.epoched.variables import (
    chosen_key,
    file_and_key,
    flattened,
    read_variables,
)
from acquisition.importing.readers.event_columns import cell_text
from studyio.errors import UserError
from studyio.tables import column_key, plain_number, read_grids

LABEL_NAMES = r"y|labels?|targets?|class(es)?|words?|texts?|events?|markers?"
_CLASS_NAMES = r"(class|label|target|word)_?names?|classes|vocabulary"
Labels = tuple[list[str], dict[str, Sequence[object]]]


def named(variables: Mapping[str, Any], pattern: str, beside: str = "") -> list[str]:
    """The variables whose own name fits. Those that go with `beside`, as `y_train` does with `X_train`, come first."""
    structure, _, own = beside.rpartition(".")
    parts = set(own.casefold().split("_")) - {"x", "data", "eeg"}

    def fits(name: str) -> bool:
        words = [word for word in name.rpartition(".")[2].casefold().split("_") if word not in parts]
        return bool(re.fullmatch(pattern, "_".join(words))) and name.rpartition(".")[0] in (structure, "")

    return sorted(
        filter(fits, variables), key=lambda name: (-name.count("."), -name.count("_") * bool(parts))
    )


def as_labels(values: Any, counts: Collection[int], class_names: Sequence[str] = ()) -> list[str] | None:
    """From one value for each trial, or a matrix with a one for each. None unless their number is among `counts`."""
    array = np.squeeze(np.array(values, object) if isinstance(values, list) else np.asarray(values))
    if array.ndim == 2 and array.dtype.kind in "biuf" and np.isin(array, (0, 1)).all():
        axes = [axis for axis in (1, 0) if (array.sum(axis) == 1).all() and array.shape[1 - axis] in counts]
        classes = class_names if axes and len(class_names) == array.shape[axes[0]] else None
        return [classes[i] if classes else str(i + 1) for i in array.argmax(axes[0])] if axes else None
    if array.ndim != 1 or len(array) not in counts or any(np.size(value) != 1 for value in array):
        return None
    labels = [cell_text(value) for value in array.tolist()]
    for first in (0, 1) if class_names else ():
        if set(labels) == {str(first + index) for index in range(len(class_names))}:
            return [class_names[int(label) - first] for label in labels]
    return labels


def class_names_in(variables: Mapping[str, Any], beside: str) -> list[str]:
    keys = named(variables, _CLASS_NAMES, beside)
    return [cell_text(name) for name in np.ravel(np.array(variables[keys[0]], object))] if keys else []


def _from_text(path: Path, counts: Collection[int]) -> Labels | None:
    """One label on each line, or a table with a header whose columns may also name runs and blocks."""
    for grid in read_grids(path):
        rows = [cells for _, cells in grid]
        keys = [column_key(cell) for cell in rows[0]] if rows else []
        at = next(
            (
                i
                for i, key in enumerate(keys)
                if ALIASES.get(key, key) == "text" or re.fullmatch(LABEL_NAMES, key)
            ),
            None,
        )
        if at is not None and len(rows) - 1 in counts and all(len(row) == len(keys) for row in rows):
            columns: dict[str, Sequence[object]] = {
                key: [row[i] for row in rows[1:]] for i, key in enumerate(keys) if key and i != at
            }
            return [plain_number(row[at]) for row in rows[1:]], columns
        cells = [cell for row in rows for cell in row if cell]
        if (
            len(cells) in counts
            and len(rows) in (1, len(cells))
            and not set(keys) & set(COLUMNS) - {"run", "trial"}
        ):
            return [plain_number(cell) for cell in cells], {}
    return None


def labels_by_flag(flag: str, path: Path, variables: Mapping[str, Any], counts: Collection[int]) -> Labels:
    """`flag` names one of the file's own `variables`, an array in another file, or a text file."""
    reference, found = file_and_key(flag), None
    if not reference and Path(flag).is_file():
        found = _from_text(Path(flag), counts)
    elif reference or variables:
        file, key = (Path(reference[0]), reference[1]) if reference else (path, flag)
        variables = flattened(read_variables(file), cells_apart=False) if reference else variables
        key = chosen_key(file, key, list(variables))
        found = (
            (labels, {})
            if (labels := as_labels(variables[key], counts, class_names_in(variables, key)))
            else None
        )
    else:
        raise UserError(f"--labels {flag} does not exist. Check the path.")
    if found is None:
        raise UserError(
            f"--labels {flag} does not hold one label for each trial of {path.name} "
            f"({' or '.join(map(str, dict.fromkeys(counts)))}). Give one on each line, or a table with a column 'text'."
        )
    return found
