"""The named arrays and structures of NumPy's and MATLAB's files."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from studyio.errors import UserError, suggest
from studyio.text import check_readable

VARIABLE_SUFFIXES = (".npy", ".npz", ".mat")
MAX_FILE_BYTES = 8 * 2**30


def file_and_key(
    reference: str, suffixes: tuple[str, ...] = VARIABLE_SUFFIXES
) -> tuple[str, str | None] | None:
    """`trial.npz:eeg` names an array in a file. None for text that names no such file."""
    found = re.fullmatch(
        rf"(.+?(?:{'|'.join(map(re.escape, suffixes))}))\s*(?::\s*(.+))?", reference, re.IGNORECASE
    )
    return (found[1], found[2]) if found else None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    check_readable(path, MAX_FILE_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of MATLAB's objects, which stay unread.
            yield
    except UserError:
        raise
    except Exception as error:  # NumPy, SciPy, h5py and zipfile raise many kinds on a damaged file.
        raise UserError(
            f"{path} cannot be read ({error}). Save it again, as plain arrays of numbers or text."
        ) from None


def read_matlab(path: Path) -> dict[str, Any]:
    """Of any version. Axes of length one are gone, cells are lists, and an array of structures is one of lists."""
    from pymatreader import read_mat

    with _reading(path):
        return {name: value for name, value in read_mat(path).items() if not name.startswith("__")}


def as_list(value: Any, ndim: int = 0) -> list[Any]:
    """A cell of values that have up to `ndim` axes. With only one in it, it was read as that value."""
    if isinstance(value, list):
        return value
    is_cell = isinstance(value, np.ndarray) and (value.dtype == object or value.ndim > ndim)
    return list(value) if is_cell else [] if value is None else [value]


def flattened(variables: dict[str, Any], *, cells_apart: bool) -> dict[str, Any]:
    """Fields of structures as `data.eeg`, and with `cells_apart`, cells as `trials.1`."""
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        if cells_apart and (isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)):
            value = dict(enumerate(value, start=1))
        inner = flattened(value, cells_apart=cells_apart) if isinstance(value, dict) else None
        flat |= (
            {str(name): value} if inner is None else {f"{name}.{key}": each for key, each in inner.items()}
        )
    return flat


def read_variables(path: Path) -> dict[str, Any]:
    """All of a file, by name."""
    if path.suffix.lower() == ".mat":
        return read_matlab(path)
    with _reading(path):
        if path.suffix.lower() == ".npy":
            return {path.stem: np.load(path, allow_pickle=False, mmap_mode="r")}
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)


def read_variable(path: Path, key: str | None) -> np.ndarray:
    """The array that `key` names, or the only one."""
    with _reading(path):
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
        if path.suffix.lower() == ".npz":
            with np.load(path, allow_pickle=False) as archive:
                return archive[chosen_key(path, key, list(archive))]
        is_hdf5 = scipy.io.matlab.matfile_version(str(path))[0] == 2
        variables = read_matlab(path) if is_hdf5 else scipy.io.loadmat(path, simplify_cells=True)
        flat = flattened(variables, cells_apart=True)
        arrays = {
            name: value for name, value in flat.items() if not name.startswith("__") and np.size(value) > 1
        }
        return np.asarray(arrays[chosen_key(path, key, list(arrays))])


def chosen_key(path: Path, key: str | None, keys: list[str]) -> str:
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
