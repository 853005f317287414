"""Arrays that a table of trials names: `trial.npy`, `trial.npz:eeg`, `trial.mat:data.eeg` or `trial.csv`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from studyio.errors import UserError, suggest
from studyio.tables import Row, read_grids

ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt", ".xlsx")
_REFERENCE = re.compile(
    rf"(.+?(?:{'|'.join(map(re.escape, ARRAY_SUFFIXES))}))\s*(?::\s*(.+))?", re.IGNORECASE
)
_NOT_A_CHANNEL = ("", "time", "times", "time_s", "time (s)", "timestamp", "timestamps", "sample", "index")


@dataclass(frozen=True)
class Array:
    """`labels` name the columns, where a CSV file has a header."""

    values: np.ndarray
    labels: tuple[str, ...] = ()


def locate(folder: Path, name: str) -> Path:
    """A file named in a table or a mapping, which may have been typed on Windows."""
    path = folder / name.replace("\\", "/")
    if path.exists():
        return path
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        alike = (p for p in found.glob("*") if p.name.casefold() == part.casefold())
        found = found / part if (found / part).exists() else next(alike, found / part)
    return found


def read_array(row: Row, column: str) -> Array:
    """The real, finite numbers that a cell refers to, without axes of length one."""
    reference = _REFERENCE.fullmatch(row.text(column))
    if not reference:
        raise UserError(
            f"{row.where}: '{column}' is '{row[column]}'. Name a file ({', '.join(ARRAY_SUFFIXES)}), "
            "with :key after it where it holds several arrays."
        )
    path, key = locate(row.path.parent, reference[1]), reference[2]
    try:
        array = _read(path, key)
    except UserError as error:
        raise UserError(f"{row.where}: {error}") from None
    except Exception as error:  # NumPy, SciPy and zipfile raise many kinds on a damaged file.
        raise UserError(
            f"{row.where}: {path} cannot be read ({error}). Save it again as a plain array of numbers."
        ) from None
    values = np.atleast_1d(np.squeeze(array.values))
    if values.dtype.kind not in "iuf" or values.ndim > 2 or values.size < 2:
        raise UserError(
            f"{row.where}: {row[column]} holds {values.dtype} of shape {array.values.shape}. "
            "It must be one trial's real numbers, in one or two dimensions."
        )
    if not np.isfinite(values).all():
        raise UserError(f"{row.where}: {row[column]} holds NaN or infinity. Mend it, or remove the line.")
    return Array(values, array.labels)


def _read(path: Path, key: str | None) -> Array:
    if not path.is_file():
        raise UserError(f"{path} does not exist. Paths count from the table's folder.")
    match path.suffix.lower():
        case ".npy":
            return Array(np.load(path, allow_pickle=False))
        case ".npz":
            with np.load(path, allow_pickle=False) as archive:
                return Array(archive[_chosen(path, key, list(archive))])
        case ".mat":
            arrays = _mat_arrays(path)
            return Array(np.asarray(arrays[_chosen(path, key, list(arrays))]))
    array = _text_array(path)
    if key:
        return Array(array.values[:, array.labels.index(_chosen(path, key, list(array.labels)))])
    return array


def _chosen(path: Path, key: str | None, keys: list[str]) -> str:
    if key is None and len(keys) == 1:
        return keys[0]
    if key is None:
        raise UserError(
            f"{path} holds {', '.join(keys) or 'nothing'}. Name one array, as in {path.name}:KEY."
        )
    for known in (key, *keys):
        if known in keys and known.casefold() == key.casefold():
            return known
    raise UserError(f"{path} has no array '{key}'. {suggest(key, keys)}")


def _mat_arrays(path: Path) -> dict[str, Any]:
    """Variables by name; fields of structures as `data.eeg`, and cells as `trials.1`."""
    if scipy.io.matlab.matfile_version(str(path))[0] == 2:
        from pymatreader import read_mat

        variables = read_mat(path)
    else:
        variables = scipy.io.loadmat(path, simplify_cells=True)
    arrays: dict[str, Any] = {}

    def collect(name: str, value: Any) -> None:
        if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            value = dict(enumerate(value, start=1))
        if isinstance(value, dict):
            for field, inner in value.items():
                collect(f"{name}.{field}", inner)
        elif np.size(value) > 1:
            arrays[name] = value

    for name, value in variables.items():
        if not name.startswith("__"):
            collect(name, value)
    return arrays


def _numbers(cells: list[str]) -> list[float] | None:
    try:
        return [float(cell.replace(",", ".").replace("\u2212", "-")) for cell in cells]
    except ValueError:
        return None


def _is_header(cells: list[str], width: int) -> bool:
    """Titles, names and units hold few numbers. A sample with one wrong cell must not pass for them."""
    named = [cell for cell in cells if cell.casefold() not in _NOT_A_CHANNEL]
    is_count = len(named) > 2 and any(
        named == [str(n + first) for n in range(len(named))] for first in (0, 1)
    )
    return is_count or 2 * sum(_numbers([cell]) is not None for cell in cells) < width


def _text_array(path: Path) -> Array:
    grids = (
        [(number, cells[0].split() if len(cells) == 1 else _trimmed(cells)) for number, cells in grid]
        for grid in read_grids(path)
    )
    # With semicolons and decimal commas, a split at commas does not give numbers.
    lines = next((grid for grid in grids if grid and _numbers(grid[-1][1])), None)
    if lines is None:
        raise UserError(
            f"{path} does not end in a line of numbers. Under its header it must hold numbers only."
        )
    width = len(lines[-1][1])
    first = next((i for i, (_, cells) in enumerate(lines) if not _is_header(cells, width)), len(lines) - 1)
    rows = []
    for number, cells in lines[first:]:
        if (values := _numbers(cells)) is None or len(values) != width:
            raise UserError(f"{path}, line {number} is not {width} numbers like the last line. Mend it.")
        rows.append(values)
    header = next((cells for _, cells in lines[:first] if len(cells) == width), [""] * width)
    if not any(header):
        return Array(np.array(rows))
    kept = [index for index, label in enumerate(header) if label.casefold() not in _NOT_A_CHANNEL]
    labels = tuple(header[index].lstrip("# ") for index in kept)
    return Array(np.array(rows)[:, kept], () if all(map(str.isdigit, labels)) else labels)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
