"""Progress of long work, on standard error so that standard output stays free for results."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from studyio.errors import notes

Item = TypeVar("Item")
_LINE_EVERY_S = 15.0
_console = Console(stderr=True)


@contextmanager
def steps(doing: str, total: int, done: int = 0) -> Iterator[Callable[[str], None]]:
    """Yields a function to call after each step, with a short status. A log file gets lines, not a bar."""
    if _console.is_terminal and notes.isEnabledFor(logging.INFO):
        label, status = (
            TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[now]}")
        )
        columns = (label, BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn(), status)
        with Progress(*columns, console=_console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(doing, total=total, completed=done, now="")
            yield lambda now: bar.update(task, advance=1, now=now)
        return
    first = done
    started = said = time.monotonic()

    def advance(now: str) -> None:
        nonlocal done, said
        done += 1
        if time.monotonic() > said + _LINE_EVERY_S:
            said = time.monotonic()
            left_s = round((said - started) / (done - first) * (total - done))
            notes.info(f"{doing}: {done}/{total}, {left_s // 60}:{left_s % 60:02d} left. {now}".rstrip())

    yield advance


def progress(items: Sequence[Item], doing: str) -> Iterator[Item]:
    with steps(doing, len(items)) as advance:
        for item in items:
            yield item
            advance("")
