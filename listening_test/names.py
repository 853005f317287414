"""Names of conditions, items and raters as people type them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from studyio.errors import UserError, suggest

_REFERENCE = re.compile(r"(hidden[ _-]?)?ref(erence)?", re.IGNORECASE)
_HALF_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def _folded(name: str) -> str:
    return name.translate(_HALF_WIDTH).casefold()


def one_spelling(names: Iterable[str]) -> dict[str, str]:
    """Map each name to the commonest spelling among those that differ from it in letter case or width only."""
    counts = Counter(names)
    commonest: dict[str, str] = {}
    for name, _ in counts.most_common():
        commonest.setdefault(_folded(name), name)
    return {name: commonest[_folded(name)] for name in counts}


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts 6 before 17."""
    parts = re.split(r"(\d{1,30})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def folder_labels(folders: Sequence[Path]) -> list[str]:
    """The folders' names, with as many parents as it takes to tell them apart."""
    parts = [folder.resolve().parts for folder in folders]
    for depth in range(1, max(map(len, parts), default=1)):
        labels = ["/".join(part[-depth:]) for part in parts]
        if len(set(labels)) == len(labels):
            return labels
    return [folder.as_posix() for folder in folders]


def id_pattern(participant: str) -> re.Pattern[str]:
    """Finds a participant id as a whole word."""
    return re.compile(rf"(?<![a-z0-9]){re.escape(participant)}(?![a-z0-9])", re.IGNORECASE)


def is_reference(name: str, asked: str | None) -> bool:
    return name.casefold() == asked.casefold() if asked else bool(_REFERENCE.fullmatch(name))


def find_reference(conditions: Iterable[str], asked: str | None) -> str | None:
    """The condition named `asked`, or else the one with a name such as "ref" or "Hidden reference"."""
    names = list(dict.fromkeys(conditions))
    found = [name for name in names if is_reference(name, asked)]
    if asked and not found:
        raise UserError(f"The reference '{asked}' is not among the conditions. {suggest(asked, names)}")
    return max(found, key=lambda name: "hidden" in name.casefold(), default=None)
