"""Arrays on disk, keyed by content, settings and the code that made them, and read memory-mapped."""

import contextlib
import hashlib
import json
import math
import os
import shutil
import sys
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from decoding.data.mapped import mapped_bytes
from studyio.errors import UserError

FOLDER_VARIABLE, LIMIT_VARIABLE = "EEGSPEECH_CACHE", "EEGSPEECH_CACHE_GB"
_DEFAULT_LIMIT_GB = 20.0
_IN_USE_S = 3600
_MANY_FILES = 10_240
_added_since_look: defaultdict[Path, float] = defaultdict(lambda: math.inf)


def cache_folder() -> Path:
    if chosen := os.environ.get(FOLDER_VARIABLE):
        return Path(chosen) / "arrays"
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "eegspeech" / "arrays"


def writable_cache_folder() -> Path:
    try:
        (probe := cache_folder() / uuid.uuid4().hex).mkdir(parents=True)
        probe.rmdir()
    except OSError as error:
        raise UserError(
            f"The cache {cache_folder()} cannot be written ({error.strerror}). Set {FOLDER_VARIABLE} to another folder."
        ) from None
    return cache_folder()


@cache
def _code_fingerprint() -> str:
    package = Path(__file__).parents[1]
    sources = sorted(
        p for part in ("cleaning", "data", "features", "speech") for p in (package / part).rglob("*.py")
    )
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in [*sources, package / "corpus.py"]))
    return " ".join([digest.hexdigest(), *(version(name) for name in ("mne", "scipy", "librosa"))])


def key_of(*ingredients: object) -> str:
    """Ingredients are JSON values: settings, and hashes of content."""
    return hashlib.sha256(json.dumps([_code_fingerprint(), ingredients], sort_keys=True).encode()).hexdigest()


def state_hash(state: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(state):
        digest.update(f"{name} {state[name].shape}".encode() + np.ascontiguousarray(state[name]).tobytes())
    return digest.hexdigest()


def cached_arrays(key: str, compute: Callable[[], Iterable[np.ndarray]]) -> list[np.ndarray]:
    """Read-only arrays, computed once. They are written one by one, so that all need never fit in memory."""
    entry = cache_folder() / key[:40]
    if entry.exists():
        try:
            return _open(entry)
        except (OSError, ValueError):
            shutil.rmtree(entry, ignore_errors=True)
    draft = entry.with_name(f"{entry.name}.{uuid.uuid4().hex[:8]}")
    (writable_cache_folder() / draft.name).mkdir()
    try:
        _write(draft, compute())
        with contextlib.suppress(OSError):  # Another process was quicker, with the same result.
            draft.rename(entry)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    arrays = _open(entry)
    _make_room(sum(array.nbytes for array in arrays))
    return arrays


def cached_state(key: str, compute: Callable[[], Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    def named() -> Iterable[np.ndarray]:
        state = compute()
        return [np.array(list(state), dtype=str), *state.values()]

    names, *arrays = cached_arrays(key, named)
    return {str(name): np.array(array) for name, array in zip(names, arrays, strict=True)}


def _write(folder: Path, arrays: Iterable[np.ndarray]) -> None:
    index = []
    with (folder / "values").open("wb") as values:
        for array in arrays:
            index.append([values.tell(), array.dtype.str, array.shape])
            np.ascontiguousarray(array).tofile(values)
            values.write(bytes(64 - values.tell() % 64))
        values.write(bytes(64))
    (folder / "index.json").write_text(json.dumps(index))


@cache
def _allow_many_open_files() -> None:
    """Each memory map holds a file open, and a large study needs more than the usual 256 or 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            wanted = _MANY_FILES if hard == resource.RLIM_INFINITY else min(hard, _MANY_FILES)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _open(folder: Path) -> list[np.ndarray]:
    _allow_many_open_files()
    index = json.loads((folder / "index.json").read_text())
    with (folder / "values").open("rb") as file:
        values = mapped_bytes(file)
    with contextlib.suppress(OSError):
        os.utime(folder)
    return [
        values[start : start + np.dtype(dtype).itemsize * math.prod(shape)].view(dtype).reshape(shape)
        for start, dtype, shape in index
    ]


def _make_room(n_added: int) -> None:
    """Drop what was used longest ago, down to the limit. What a running job may need stays."""
    try:
        room = float(os.environ.get(LIMIT_VARIABLE, _DEFAULT_LIMIT_GB)) * 1e9
    except ValueError:
        raise UserError(f"{LIMIT_VARIABLE} must be a number of gigabytes, such as 20.") from None
    # Looking at every entry is slow, so a process does that first, and then after each hundredth of the limit.
    _added_since_look[cache_folder()] += n_added
    if _added_since_look[cache_folder()] < room / 100:
        return
    _added_since_look[cache_folder()] = 0
    entries = []
    for folder in cache_folder().iterdir():
        with contextlib.suppress(OSError):
            entries.append((folder.stat().st_mtime, (folder / "values").stat().st_size, folder))
    for used, size, folder in sorted(entries, reverse=True):
        room -= size
        if room < 0 and used < time.time() - _IN_USE_S:
            shutil.rmtree(folder, ignore_errors=True)
