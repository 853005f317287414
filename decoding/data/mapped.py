"""Memory-mapped arrays that do not pile up in memory.

A page of a mapped file stays with the process once it was read. So readers say what they read, and every so often all
pages are handed back. The system still caches the files where it has room.
"""

import mmap
import weakref
from typing import IO

import numpy as np

_RELEASE_EVERY_BYTES = 2**24
_maps: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()
_n_bytes_read = 0


def mapped_bytes(file: IO[bytes]) -> np.ndarray:
    """Read-only, and valid after the file is closed."""
    _maps.add(whole := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    return np.frombuffer(whole, np.uint8)


def being_read(array: np.ndarray) -> np.ndarray:
    """Returns the array, which the caller is about to read."""
    global _n_bytes_read
    _n_bytes_read += array.nbytes
    if _n_bytes_read > _RELEASE_EVERY_BYTES:
        _n_bytes_read = 0
        # Windows has no such call, and trims a process's pages by itself.
        if (not_needed := getattr(mmap, "MADV_DONTNEED", None)) is not None:
            for each in list(_maps):
                getattr(each, "madvise")(not_needed)  # noqa: B009 (unknown to Windows' types)
    return array
