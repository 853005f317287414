"""How a text file holds its samples: the separator, the header among other lines, and what each column is."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from acquisition.channel_types import Role, role_of
from acquisition.importing.readers.text.cells import (
    CLOCK,
    Lines,
    decimal_mark,
    is_comment,
    is_missing,
    is_number,
    number_in,
    split,
)
from acquisition.units import volts_per_unit
from studyio.errors import UserError

_HEAD_LINES = 300
_UNIT = re.compile(
    r"(.+?)(?:\s*[(\[]\s*(?:in )?([^()\[\]]{1,12})[)\]]|[ _/](?i:([muµμn]?v|microvolts?|[muµμn]?s)))"
)
_TIME_UNITS = re.compile(r"[muµμn]?s|(milli|micro)?sec(ond)?s?", re.IGNORECASE)
_STATED_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)|\bsampling|\bfs|\bsrate|\bsfreq|\btime(?=:\d+ ?hz))"
    r"\s*(?:[(\[]hz[)\]])?[\s\"]*[:=,;\t][\s\"]*"
    r"(?:eeg_)?(\d+(?:\.\d+)?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    """`holds` is what the first lines show: `sparse` is empty in most of them."""

    name: str
    unit: str
    role: Role
    holds: Literal["numbers", "text", "clock", "sparse"]
    first_values: tuple[str, ...]
    decimal: str

    @property
    def first_numbers(self) -> np.ndarray:
        return np.array([number_in(value, self.decimal) for value in self.first_values], float)


@dataclass(frozen=True)
class Layout:
    """The samples begin after `n_skipped` lines. `preamble` is the text above them, and `header` its names."""

    lines: Lines
    separator: str
    decimal: str
    n_skipped: int
    preamble: str
    header: list[str]
    columns: list[Column]
    n_separators: int
    sfreq: float | None


def _head(lines: Lines) -> list[tuple[int, str]]:
    filled = ((n, line) for n, line in enumerate(lines.head, start=1) if line.strip(' \t\n,;|"\x1a'))
    return list(islice(filled, _HEAD_LINES))


def _n_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _middle(counts: list[int]) -> int:
    return sorted(counts)[len(counts) // 2]


def _separator(lines: list[str]) -> str:
    """The one that gives most numbers and least else. With decimal commas, a comma gives neither."""

    def n_numbers(separator: str) -> int:
        return _middle([_n_numbers(split(line, separator)) for line in lines])

    def n_unsplit(separator: str) -> int:
        rows = ([cell for cell in split(line, separator) if not is_number(cell)] for line in lines)
        return _middle([sum(bool(re.search(r"\d[,; |]+-?\d", cell)) for cell in row) for row in rows])

    best = max(",\t;|", key=lambda separator: 2 * n_numbers(separator) - n_unsplit(separator))
    # Spaces also stand between thousands, and between a date and its time.
    return best if n_numbers(best) > max(2 * n_unsplit(best), 1) or n_numbers(" ") <= n_numbers(best) else " "


def _is_numbering(cells: list[str]) -> bool:
    """A data frame without names has its columns' numbers for a header."""
    named = [cell for cell in cells if cell and role_of(cell) not in ("time", "counter")]
    return len(named) > 2 and any(named == [str(n + first) for n in range(len(named))] for first in (0, 1))


def _name_and_unit(cell: str) -> tuple[str, str]:
    name = cell.lstrip("#% ")
    if (both := _UNIT.fullmatch(name)) and (
        volts_per_unit(unit := both[2] or both[3]) or _TIME_UNITS.fullmatch(unit)
    ):
        name, unit = both[1], unit
    else:
        unit = ""
    # Emotiv and Mind Monitor put the kind of data before each electrode.
    site = re.sub(r"(?i)^(eeg\.|raw[_ ])", "", name)
    return site if role_of(site) == "eeg" else name, unit


def _header(above: list[tuple[int, list[str]]], n_numbers: int) -> tuple[int, list[str]] | None:
    """Of the lines above the numbers, the one with most names that we know. Others are titles and settings."""

    def is_header(cells: list[str]) -> bool:
        names = [cell for cell in cells if cell]
        n_settings = sum(bool(re.search(r"\w ?[:=]", name)) for name in names)
        is_remark = is_comment(cells[0]) and len(names) < n_numbers
        return len(names) >= 0.6 * n_numbers and 2 * n_settings <= len(names) and not is_remark

    def merit(line: tuple[int, list[str]]) -> tuple[int, int]:
        return sum(bool(role_of(_name_and_unit(cell)[0])) for cell in line[1]), sum(map(bool, line[1]))

    return max((line for line in above if is_header(line[1])), key=merit, default=None)


def _decimal_of(cells: list[str], usual: str) -> str:
    """The file's decimal mark, unless this column's numbers cannot be read with it."""
    numbers = list(filter(is_number, cells))
    n_unreadable = sum(number_in(cell, usual) is None for cell in numbers)
    return decimal_mark(numbers) if 2 * n_unreadable > len(numbers) else usual


def _column(cell: str, unit: str, values: tuple[str, ...], decimal: str) -> Column:
    name, own_unit = _name_and_unit(cell)
    given = [value for value in values if not is_missing(value)]
    column = Column(
        name,
        own_unit or unit.strip("()[]"),
        role_of(name),
        "sparse",
        values,
        _decimal_of(given[:50], decimal),
    )
    if 2 * len(given) <= len(values):
        return column
    if 2 * _n_numbers(given) > len(given):
        return replace(column, holds="numbers")
    return replace(
        column, holds="clock" if 2 * sum(bool(CLOCK.search(v)) for v in given) > len(given) else "text"
    )


def find_layout(lines: Lines) -> Layout | None:
    """None for a file that holds no rows of numbers."""
    head = _head(lines)
    body = [line for _, line in head[len(head) // 2 :] if not is_comment(line)]
    if not body:
        return None
    separator = _separator(body[:: max(len(body) // 9, 1)])
    rows = [(number, split(line, separator)) for number, line in head]
    if not (
        n_numbers := _middle([_n_numbers(split(line, separator)) for line in body[:: max(len(body) // 9, 1)]])
    ):
        return None

    def is_samples(cells: list[str]) -> bool:
        return 2 * _n_numbers(cells) > n_numbers and not is_comment(cells[0])

    first = next(
        (i for i, (_, cells) in enumerate(rows) if is_samples(cells) and not _is_numbering(cells)), None
    )
    if first is None:
        return None
    # Rows of another sensor have few numbers.
    samples = [cells for _, cells in rows[first:] if _n_numbers(cells) > 1 or is_samples(cells)]
    samples = [cells for cells in samples if not is_comment(cells[0])]
    at, header = _header(rows[:first], n_numbers) or (0, [])
    n_skipped, units = rows[first][0] - 1, list[str]()
    # Between the header and the first sample there may be units, and markers.
    for number, cells in [row for row in rows[:first] if header and row[0] > at]:
        if any(volts_per_unit(cell.strip("()[]")) for cell in cells):
            units = cells
        elif (_n_numbers(cells) and not is_comment(cells[0])) or any(map(CLOCK.search, cells)):
            n_skipped = min(n_skipped, number - 1)
    n_cells = Counter(map(len, samples)).most_common(1)[0][0]
    n_filled = _middle([max(i for i, cell in enumerate(cells, 1) if cell) for cells in samples])
    names = [""] * len(header) if _is_numbering(header) else header
    names = names[: max((i for i, name in enumerate(names, 1) if name), default=0)]
    if names and n_filled == len(names) + 1 and _counts([cells[0] for cells in samples]):
        names = ["", *names]  # R leaves the row numbers without a name.
    if names and n_filled > len(names):
        raise UserError(
            f"{lines.path}, line {rows[first][0]} has {n_filled} cells under {len(names)} column names. Name every "
            "column. With decimal commas, the separator must be a semicolon or a tab."
        )
    width = len(names) or n_filled
    values = zip(*([*cells, *[""] * width][:width] for cells in samples), strict=True)
    padded = zip([*names, *[""] * width], [*units, *[""] * width], values, strict=False)
    decimal = decimal_mark([cell for cells in samples[:50] for cell in cells[:100]])
    columns = [_column(name, unit, own, decimal) for name, unit, own in padded]
    if header and (not header[0] or len(names) > len(header)) and _counts(list(columns[0].first_values)):
        columns[0] = replace(columns[0], role="counter")
    elif _is_numbering(header) and (role := role_of(header[0])):
        columns[0] = replace(columns[0], role=role)
    preamble = "".join(line for number, line in head if number <= n_skipped)
    stated = _STATED_RATE.search(preamble)
    sfreq = float(stated[1]) if stated else None
    return Layout(lines, separator, decimal, n_skipped, preamble, header, columns, n_cells - 1, sfreq or None)


def _counts(values: list[str]) -> bool:
    return all(map(str.isdigit, values)) and len(set(values)) > len(values) / 2
