"""Progress of long work, on standard error so that standard output stays free for results."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import track

from studyio.errors import notes

Item = TypeVar("Item")


def progress(items: Sequence[Item], doing: str) -> Iterable[Item]:
    console = Console(stderr=True)
    if not console.is_terminal:
        notes.info(f"{doing} ({len(items)})")
        return items
    return track(items, description=escape(doing), console=console, transient=True)
