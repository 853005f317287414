import sys

import numpy as np
import psutil
import pytest

from decoding.data import scratch
from decoding.data.mapped import being_read
from decoding.data.scratch import ScratchArrays


def test_arrays_of_any_shape_and_type_outlive_their_store(monkeypatch):
    monkeypatch.setattr(scratch, "_IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(scratch, "_FILE_BYTES", 1000)
    rng, store = np.random.default_rng(0), ScratchArrays()
    shapes = [rng.integers(0, 14, rng.integers(1, 4)) for _ in range(200)]
    arrays = [rng.normal(size=shape).astype(rng.choice(["f4", "f8", "i2"])).T for shape in shapes]
    kept = list(map(store.keep, arrays))
    del store
    for array, copy in zip(arrays, kept, strict=True):
        np.testing.assert_array_equal(copy, array, strict=True)


@pytest.mark.skipif(sys.platform != "linux", reason="measures Linux's resident size")
def test_what_was_kept_and_read_does_not_stay_in_memory():
    before, store = psutil.Process().memory_info().rss, ScratchArrays()
    kept = [store.keep(np.full(2**18, number, np.float32)) for number in range(300)]
    assert [being_read(array).max() for array in kept] == list(range(300))
    assert psutil.Process().memory_info().rss - before < 100 * 2**20
