import os

import numpy as np
import pytest

from decoding.data.cache import LIMIT_VARIABLE, cache_folder, cached_arrays, cached_state


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSPEECH_CACHE", str(tmp_path))


def never():
    raise AssertionError("computed again")


def test_arrays_of_any_shape_and_type_come_back_without_being_computed_again():
    state = {
        "a": np.arange(6.0).reshape(2, 3).T,
        "b": np.array(["Fz", "Cz"]),
        "c": np.zeros((0, 2)),
        "d": np.array(3),
    }
    cached_state("key", lambda: state)
    np.testing.assert_equal(cached_state("key", never), state)


def test_a_damaged_entry_is_computed_again():
    cached_arrays("key", lambda: [np.ones(1000)])
    (cache_folder() / "key" / "values").write_bytes(b"cut short")
    assert cached_arrays("key", lambda: [np.full(1000, 2.0)])[0].sum() == 2000


def test_the_oldest_entries_go_when_the_cache_is_full(monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "0.0002")
    for age, key in enumerate(["oldest", "old"]):
        cached_arrays(key, lambda: [np.ones(10_000)])
        os.utime(cache_folder() / key, (age, age))
    cached_arrays("new", lambda: [np.ones(10_000)])
    assert sorted(path.name for path in cache_folder().iterdir()) == ["new", "old"]
