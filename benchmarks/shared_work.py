"""Many small results in one folder, which several processes fill and a stopped one takes up again."""

import argparse
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from studyio.errors import notes
from studyio.files import read_json, write_json

Row = dict[str, Any]


def rows_asked_for(
    description: str | None, counts: Mapping[str, int], first_seed: int, compute: Callable[[str, int], Row]
) -> Iterator[tuple[str, list[Row]]]:
    """Reads the command line now, and computes as it is iterated. `counts` and `first_seed` are the defaults."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("counts", nargs="*", metavar="NAME=COUNT")
    parser.add_argument("--first-seed", type=int, default=first_seed)
    given = parser.parse_args()
    notes.setLevel(logging.ERROR)
    asked = {name: int(count) for name, count in (each.split("=") for each in given.counts)} or counts
    return (
        (name, _shared_rows(given.work, name, range(given.first_seed, given.first_seed + count), compute))
        for name, count in asked.items()
    )


def _shared_rows(
    work: Path, name: str, seeds: Iterable[int], compute: Callable[[str, int], Row]
) -> list[Row]:
    """Without those that another process is still working on."""
    work.mkdir(parents=True, exist_ok=True)
    files = {seed: work / f"{name}-{seed}.json" for seed in seeds}
    for seed, file in files.items():
        with suppress(Timeout), FileLock(file.with_suffix(".lock"), timeout=0):
            if not file.exists():
                write_json(file, compute(name, seed))
    return [read_json(file) for file in files.values() if file.exists()]
