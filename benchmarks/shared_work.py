"""Many small results in one folder, which several processes fill and a stopped one takes up again."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from studyio.files import read_json, write_json

Row = dict[str, Any]


def shared_rows(work: Path, name: str, seeds: Iterable[int], compute: Callable[[str, int], Row]) -> list[Row]:
    """Without those that another process is still working on."""
    work.mkdir(parents=True, exist_ok=True)
    files = {seed: work / f"{name}-{seed}.json" for seed in seeds}
    for seed, file in files.items():
        with suppress(Timeout), FileLock(file.with_suffix(".lock"), timeout=0):
            if not file.exists():
                write_json(file, compute(name, seed))
    return [read_json(file) for file in files.values() if file.exists()]
