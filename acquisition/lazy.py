"""Arrays that are read a segment at a time, so that memory does not grow with a recording's length."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    import mne

Read = Callable[[int, int], np.ndarray]


class _LazyArray:
    def __init__(self, shape: tuple[int, ...], read: Read) -> None:
        self.shape, self._read = shape, read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        *rows, segment = key if isinstance(key, tuple) else (key,)
        start, stop, _ = segment.indices(self.shape[-1])
        block = self._read(start, stop) if stop > start else np.zeros((*self.shape[:-1], 0), np.float32)
        return block[tuple(rows)]


def lazy_array(shape: tuple[int, ...], read: Read) -> np.ndarray:
    """Stands in for an array whose last axis is time. It has a shape, a length and slices of time."""
    return cast(np.ndarray, _LazyArray(shape, read))


def raw_signal(raw: "mne.io.BaseRaw") -> np.ndarray:
    shape = (len(raw.ch_names), int(raw.n_times))
    return lazy_array(shape, lambda start, stop: raw.get_data(start=start, stop=stop, verbose="error"))


def spread_blocks(signal: np.ndarray, length: int, count: int) -> list[np.ndarray]:
    """Up to `count` segments of `length` samples, evenly spread over (channels, samples)."""
    last = max(signal.shape[1] - length, 0)
    starts = np.linspace(0, last, min(count, last // length + 1)).astype(int)
    return [signal[:, start : start + length] for start in starts]


def whole_channels(signal: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """A few channels of (channels, samples) from start to end, in one pass."""
    values, step = np.empty((len(rows), signal.shape[1])), max(2**21 // signal.shape[0], 1)
    for start in range(0, signal.shape[1], step) if rows else ():
        values[:, start : start + step] = signal[:, start : start + step][list(rows)]
    return values


class Spool:
    """Rows of numbers in a temporary file, which goes when the spool does."""

    def __init__(self, dtype: np.dtype | str, n_columns: int) -> None:
        self.dtype, self.n_columns, self.n_rows = np.dtype(dtype), n_columns, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._reading = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        self._file.seek(0, 2)
        self._file.write(np.ascontiguousarray(rows, self.dtype).data)
        self.n_rows += len(rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = np.empty((max(min(stop, self.n_rows) - start, 0), self.n_columns), self.dtype)
        with self._reading:
            self._file.seek(start * self.n_columns * self.dtype.itemsize)
            self._file.readinto(rows.data)
        return rows

    def signal(self) -> np.ndarray:
        """(columns, rows), read lazily."""
        return lazy_array((self.n_columns, self.n_rows), lambda start, stop: self.read(start, stop).T)

    def column(self, index: int) -> np.ndarray:
        return lazy_array((self.n_rows,), lambda start, stop: self.read(start, stop)[:, index])
