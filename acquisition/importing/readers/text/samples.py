"""All that a text file holds: its channels in a spool, its markers, and what tells the time."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

import numpy as np
import pandas

from acquisition.channel_types import VOLTAGE_TYPES, role_of, type_of
from acquisition.importing.check.channels import names_in_flag, type_flags
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.text.cells import is_missing
from acquisition.importing.readers.text.layout import Column, Layout
from acquisition.importing.readers.text.makers import with_makers_columns
from acquisition.importing.readers.text.rows import Block, RowReader
from acquisition.importing.readers.text.timing import clock_seconds, past_midnight
from acquisition.lazy import Spool
from acquisition.streams import Channel
from studyio.errors import UserError
from studyio.phrases import some
from studyio.progress import steps
from studyio.tables import column_key, plain_number
from studyio.text import tidy

_MOST_CHANGES = 1_000_000


@dataclass
class Marks:
    """A column of markers, labels or numbers of trials: the rows at which its text changes, and to what.

    `alone` are the markers that have a line of their own, each with the row that follows it.
    """

    column: Column
    rows: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    alone: list[tuple[int, str]] = field(default_factory=list)

    def at(self, row: int) -> str:
        return self.texts[bisect_right(self.rows, row) - 1]


@dataclass(frozen=True)
class Samples:
    """`stamps` are in `time_unit` if that is stated. `first_empty` is the first line that lacks a value of the EEG."""

    layout: Layout
    maker: str
    values: Spool
    channels: list[Channel]
    stamps: np.ndarray | None
    time_unit: str
    counters: list[np.ndarray]
    marks: list[Marks]
    restarts: list[int]
    first_empty: int | None
    assumed: list[str]
    warnings: list[str]


def _is_time_axis(column: Column) -> bool:
    """A first column without a name, which rises in even steps of less than one."""
    steps = np.diff(column.first_numbers)
    return len(steps) > 8 and bool(
        0 < np.median(steps) < 0.06 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.6) > 0.9
    )


def _settled(layout: Layout, options: ImportOptions) -> list[Column]:
    """Each column's role, where its name does not give one. A column that a flag names is a channel."""
    columns, flags = [], type_flags(options)
    has_markers = any(type_of(column.role) == "stim" for column in layout.columns)
    for index, column in enumerate(layout.columns):
        role, is_numeric = column.role, column.holds == "numbers"
        is_flagged = any(
            fnmatchcase(column.name.casefold(), pattern) and "*" not in pattern for pattern, _ in flags
        )
        if is_numeric and is_flagged and type_of(role) not in VOLTAGE_TYPES:
            role = "other"
        elif column.holds == "clock" or (not (index or role) and is_numeric and _is_time_axis(column)):
            role = "time"
        elif not is_numeric and (role == "trigger" or (not role and column.name and not has_markers)):
            role = "label" if column.holds == "text" and not role else "marker"
        elif role == "trigger" and (
            column.name.casefold().startswith("stim") or not np.nanmedian(column.first_numbers)
        ):
            role = "marker"  # It rests at zero, so it has no status bits to mask.
        elif (
            role == "label"
            and is_numeric
            and len(set(column.first_values)) > max(len(column.first_values) / 2, 20)
        ):
            role = "other"  # A signal to decode, such as an envelope.
        columns.append(replace(column, role=role))
    return columns


def _time_columns(columns: Sequence[Column]) -> list[int]:
    """The one that tells the time, or Emotiv's pair of whole seconds and milliseconds."""
    usable = [
        index
        for index, column in enumerate(columns)
        if (
            column.role == "time"
            and column.holds in ("numbers", "clock")
            and "date" not in column.name.casefold().replace("datetime", "")
        )
        or column.holds == "clock"
    ]
    keys = [column_key(f"{columns[index].name} {columns[index].unit}") for index in usable]
    if {"time_stamp_s", "time_stamp_ms"} <= set(keys):
        return [usable[keys.index(key)] for key in ("time_stamp_s", "time_stamp_ms")]
    # A spreadsheet rounds a long number until it no longer changes.
    return sorted(usable, key=lambda index: len(set(columns[index].first_values)) < 2)[:1]


def _is_interleaved(columns: Sequence[Column], eeg: Sequence[int]) -> bool:
    """Whether other sensors have rows of their own, between those of the EEG."""
    others = [column.first_numbers for column in columns if column.role in ("other", "input", "")]
    if not (others and eeg):
        return False
    has_no_eeg = np.isnan([columns[index].first_numbers for index in eeg]).all(axis=0)
    return bool(np.sum(has_no_eeg & ~np.isnan(others).all(axis=0)) > 2)


class _Gatherer:
    def __init__(self, layout: Layout, columns: list[Column]) -> None:
        self._columns, self._time = columns, _time_columns(columns)
        roles = [column.role for column in columns]
        self.counters = [i for i, c in enumerate(columns) if c.role == "counter" and c.holds == "numbers"]
        self.marks = {
            index: Marks(column)
            for index, column in enumerate(columns)
            if column.role in ("marker", "label", "index")
            or column_key(column.name).replace("_", "") == "markerindex"
        }
        self.channels = [
            index
            for index, column in enumerate(columns)
            if index not in self.marks
            and column.role not in ("time", "counter")
            and (column.holds == "numbers" or (column.role in VOLTAGE_TYPES and column.holds != "clock"))
        ]
        eeg = [i for i in self.channels if roles[i] == "eeg"] or [
            i for i in self.channels if roles[i] in ("", "input")
        ]
        self._is_eeg = np.isin(self.channels, eeg)
        self._is_interleaved = bool(self._time) and _is_interleaved(columns, eeg)
        self._is_clock = bool(self._time) and columns[self._time[0]].holds == "clock"
        self._timing = [*self.counters, *([] if self._is_clock else self._time)]
        strict = [*eeg, *self._timing, *(i for i in self.channels if roles[i] in VOLTAGE_TYPES)]
        texts = [*self.marks, *(self._time if self._is_clock else [])]
        self.reader = RowReader(layout, [*self.channels, *self._timing], texts, strict)
        self.values, self.timing, self.restarts = (
            Spool("f8", len(self.channels)),
            list[np.ndarray](),
            list[int](),
        )
        self.first_empty: int | None = None
        self._path = layout.lines.path

    def add(self, block: Block) -> None:
        values, timing = np.hsplit(block.numbers, [len(self.channels)])
        if self._is_clock:
            timing = np.column_stack([timing, self._clock_seconds(block)])
        is_empty = np.isnan(values[:, self._is_eeg] if self._is_interleaved else values).all(axis=1)
        texts = [self._plain(cells) for cells in block.texts[: len(self.marks)]]
        is_alone = is_empty & self._is_interleaved
        for marks, cells in zip(self.marks.values(), texts, strict=True):
            if marks.column.holds == "sparse":
                is_alone |= is_empty & (cells != "")
        # Where time is told, a line without any is a spreadsheet's empty row, and not a lost sample.
        kept = ~is_alone & ~(is_empty & np.isnan(timing).all(axis=1) & bool(timing.shape[1]))
        row_after = self.values.n_rows + np.cumsum(kept) - kept
        for marks, cells in zip(self.marks.values(), texts, strict=True):
            marks.alone += [
                (int(row_after[i]), cells[i]) for i in np.flatnonzero(is_alone & (cells != "0")) if cells[i]
            ]
            self._note_changes(marks, cells[kept])
        self.restarts += [int(row_after[at]) for at in block.restarts if at < len(kept)]
        if len(lacking := block.lines[kept & ~np.isfinite(values[:, self._is_eeg]).all(axis=1)]):
            self.first_empty = self.first_empty or int(lacking[0])
        self.values.append(values[kept])
        self.timing.append(timing[kept])

    def _clock_seconds(self, block: Block) -> np.ndarray:
        seconds, cells = clock_seconds(block.texts[-1]), block.texts[-1]
        if wrong := [row for row in np.flatnonzero(np.isnan(seconds)) if not is_missing(tidy(cells[row]))]:
            raise UserError(
                f"{self._path}, line {block.lines[wrong[0]]}: '{self._columns[self._time[0]].name}' is "
                f"'{tidy(cells[wrong[0]])[:40]}', which is no time. Correct or remove the line."
            )
        return seconds

    @staticmethod
    def _plain(cells: np.ndarray) -> np.ndarray:
        codes, distinct = pandas.factorize(cells)
        texts = (tidy(cell).removeprefix("'") for cell in distinct)
        return np.array(["" if is_missing(text) else plain_number(text) for text in texts], object)[codes]

    def _note_changes(self, marks: Marks, cells: np.ndarray) -> None:
        before = (
            np.r_[np.array([marks.texts[-1] if marks.texts else None], object), cells[:-1]]
            if len(cells)
            else cells
        )
        changes = np.flatnonzero(cells != before)
        marks.rows += (self.values.n_rows + changes).tolist()
        marks.texts += cells[changes].tolist()
        if len(marks.rows) > _MOST_CHANGES:
            raise UserError(
                f"{self._path}: the column '{marks.column.name}' changes over {_MOST_CHANGES:,} times, the limit "
                f"for markers. If it is a signal, give --channel-type '{marks.column.name}=misc'."
            )

    def stamps(self, timing: np.ndarray) -> tuple[np.ndarray | None, str]:
        own = timing[:, len(self.counters) :]
        if not self._time:
            return None, ""
        if self._is_clock:
            known = np.isfinite(own[:, 0])
            own[known, 0] = past_midnight(own[known, 0]) if known.any() else []
        if self._is_clock or len(self._time) == 2:
            return own @ [1, 1e-3][: own.shape[1]], "s"
        return own[:, 0], self._columns[self._time[0]].unit


def read_samples(layout: Layout, options: ImportOptions) -> Samples:
    layout, maker = with_makers_columns(
        layout, len(names_in_flag(options.channels)) if options.channels else None
    )
    columns, path = _settled(layout, options), layout.lines.path
    gatherer = _Gatherer(layout, columns)
    if not gatherer.channels:
        raise UserError(
            f"{path} has no column of EEG (found: {some((c.name for c in columns), 12)}). Check the file."
        )
    with (
        steps(f"Reading {path.name}", layout.lines.n_blocks)
        if layout.lines.n_blocks > 2
        else nullcontext(str) as advance
    ):
        for block in gatherer.reader.blocks():
            gatherer.add(block)
            advance("")
    if gatherer.values.n_rows < 2:
        raise UserError(f"{path} holds fewer than two samples. Check the file.")
    timing = np.concatenate(gatherer.timing)
    # Text that never changes, under a name that we do not know, marks nothing.
    marks = {i: each for i, each in gatherer.marks.items() if layout.columns[i].role or len(each.texts) > 1}
    used = {*gatherer.channels, *marks}
    left = [
        c.name
        for i, c in enumerate(columns)
        if i not in used and c.name and c.role not in ("time", "counter")
    ]
    # The check tells a column's role by its name, so one without a name of its own declares its type.
    types = {"other": "misc", "eeg": "eeg"}
    return Samples(
        layout,
        maker,
        gatherer.values,
        [
            Channel(c.name, "" if role_of(c.name) == c.role else types.get(c.role, ""), c.unit)
            for c in (columns[i] for i in gatherer.channels)
        ],
        *gatherer.stamps(timing),
        list(timing.T[: len(gatherer.counters)]),
        list(marks.values()),
        gatherer.restarts,
        gatherer.first_empty,
        [f"Columns that are mostly empty or hold text are not imported: {some(left, 12)}."] if left else [],
        gatherer.reader.remarks,
    )
