"""Arrays that are needed again later in one command, and that may not all fit in memory."""

import tempfile
import weakref
from typing import IO

import numpy as np

from decoding.data.cache import writable_cache_folder
from decoding.data.mapped import mapped_bytes

_IN_MEMORY_BYTES, _FILE_BYTES, _ALIGNMENT = 2**24, 2**27, 64


class ScratchArrays:
    """The first few stay in memory. The rest go to nameless files beside the cache, which end with their arrays."""

    def __init__(self) -> None:
        self._n_bytes = 0
        self._file: IO[bytes] | None = None
        self._values = np.zeros(0, np.uint8)

    def keep(self, array: np.ndarray) -> np.ndarray:
        """An equal array, which must not be changed."""
        if 0 in array.strides or not array.size:  # A broadcast takes no room.
            return array
        self._n_bytes += array.nbytes
        if self._n_bytes <= _IN_MEMORY_BYTES:
            return array
        if self._file is None or self._file.tell() + array.nbytes > len(self._values):
            # The system's temporary folder may itself be in memory.
            self._file = tempfile.TemporaryFile(dir=writable_cache_folder())  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.truncate(max(array.nbytes, _FILE_BYTES))
            self._values = mapped_bytes(self._file)
        start = self._file.tell()
        self._file.write(np.ascontiguousarray(array).data)
        self._file.flush()
        self._file.seek(start + array.nbytes + -array.nbytes % _ALIGNMENT)
        return self._values[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
