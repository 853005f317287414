"""The rows of a text export, read a block at a time. A line that is no sample is skipped or named."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas

from acquisition.importing.readers.text.cells import MISSING, is_comment, is_number, number_in, split
from acquisition.importing.readers.text.layout import Layout
from studyio.errors import UserError
from studyio.phrases import some
from studyio.text import tidy

_NO_NUMBER = sorted({spelled for word in MISSING for spelled in (word, word.upper(), word.title(), "NaN")})


@dataclass(frozen=True)
class Block:
    """`numbers` is (rows, columns) and `texts` one array for each column, as they were asked for.

    `lines` is each row's line in the file. `restarts` are the rows that follow a repeat of the header.
    """

    numbers: np.ndarray
    texts: list[np.ndarray]
    lines: np.ndarray
    restarts: list[int]


class RowReader:
    """Text in one of the `strict` columns is an error. In other columns of numbers it counts as an empty cell."""

    def __init__(
        self, layout: Layout, numbers: Sequence[int], texts: Sequence[int], strict: Sequence[int]
    ) -> None:
        self._layout, self._numbers, self._texts, self._strict = (
            layout,
            list(numbers),
            list(texts),
            set(strict),
        )
        self._separator = "\t" if layout.separator == " " else layout.separator
        self._width = max(len(layout.columns), layout.n_separators + 1)
        self._least = max(
            (i + 1 for i, column in enumerate(layout.columns) if column.holds == "numbers"), default=1
        )
        self._skipped: list[int] = []
        self._cut_short: tuple[int, int] | None = None

    @property
    def remarks(self) -> list[str]:
        """What was left out, once all is read."""
        said = (
            [f"Lines of text among the samples are skipped: {some(self._skipped, 6)}."]
            if self._skipped
            else []
        )
        cut = (
            [f"The last line, {self._cut_short[0]}, is cut short, and is left out."]
            if self._cut_short
            else []
        )
        return said + cut

    def blocks(self) -> Iterator[Block]:
        n_read = 0
        for lines in self._layout.lines.blocks():
            first = max(self._layout.n_skipped - n_read, 0)
            numbers, n_read = np.arange(n_read + 1, n_read + len(lines) + 1)[first:], n_read + len(lines)
            lines = lines[first:]
            if self._layout.separator == " ":
                lines = ["\t".join(line.split()) + "\n" for line in lines]
            if block := self._block(lines, numbers):
                yield block

    def _block(self, lines: list[str], numbers: np.ndarray) -> Block | None:
        usual = self._layout.n_separators
        odd = {i for i, line in enumerate(lines) if line.count(self._separator) != usual or not line.strip()}
        try:
            return self._parsed(*self._without_others(lines, numbers, odd), is_plain=True)
        except ValueError:  # Some cell is no plain number: look at every line.
            return self._parsed(*self._without_others(lines, numbers, set(range(len(lines)))), is_plain=False)

    def _without_others(
        self, lines: list[str], numbers: np.ndarray, odd: set[int]
    ) -> tuple[list[str], np.ndarray, list[int]]:
        if self._cut_short and self._cut_short[0] >= numbers[0] if len(numbers) else False:
            self._cut_short = None
        kept, headers = np.ones(len(lines), bool), []
        for index in sorted(odd):
            cells = split(lines[index], self._separator)
            if self._is_header(cells):
                kept[index] = False
                headers.append(index)
            elif not self._is_sample(cells, int(numbers[index])):
                kept[index] = False
            elif len(cells) > self._width:
                lines[index] = lines[index].rstrip(f"\n {self._separator}") + "\n"
        if self._cut_short and (numbers[kept] > self._cut_short[0]).any():
            raise self._wrong_width(*self._cut_short)
        restarts = [int(kept[:index].sum()) for index in headers]
        return (
            lines if kept.all() else [line for line, k in zip(lines, kept, strict=True) if k],
            numbers[kept],
            restarts,
        )

    def _is_header(self, cells: list[str]) -> bool:
        names = [cell for cell in self._layout.header if cell]
        return bool(names) and [cell for cell in cells if cell] == names

    def _is_sample(self, cells: list[str], line: int) -> bool:
        if not any(cells):
            return len(cells) >= max(self._least, 2)
        is_words = len(self._numbers) > 1 and sum(map(bool, cells)) <= 2 and not any(map(is_number, cells))
        is_timed = self._layout.columns[0].holds == "clock" and cells[0][:1].isdigit()
        if is_comment(cells[0]) or (is_words and not is_timed and cells[0]):
            self._skipped += [line] if line not in self._skipped[-100:] else []
            return False
        if any(cells[len(self._layout.columns) :]):
            raise self._wrong_width(line, len(cells))
        if len(cells) < self._least:
            if self._cut_short:
                raise self._wrong_width(*self._cut_short)
            self._cut_short = (line, len(cells))
        return len(cells) >= self._least

    def _wrong_width(self, line: int, n_cells: int) -> UserError:
        return UserError(
            f"{self._layout.lines.path}, line {line} has {n_cells} cells, and the other lines have "
            f"{min(self._layout.n_separators + 1, len(self._layout.columns))}. Correct or remove the line."
        )

    def _parsed(
        self, lines: list[str], numbers: np.ndarray, restarts: list[int], *, is_plain: bool
    ) -> Block | None:
        if not lines:
            return None
        if not is_plain:
            rows = [[*split(line, self._separator), *[""] * self._width] for line in lines]
            values = [
                [self._number(row, at, line) for at in self._numbers]
                for row, line in zip(rows, numbers, strict=True)
            ]
            texts = [np.array([row[at] for row in rows], object) for at in self._texts]
            return Block(np.array(values, float).reshape(len(rows), -1), texts, numbers, restarts)
        # A first row of the full width keeps the parser from taking the width of a short one.
        frame = pandas.read_csv(
            io.StringIO(self._separator * (self._width - 1) + "\n" + "".join(lines)),
            sep=self._separator,
            decimal=self._layout.decimal if self._layout.decimal != self._separator else ".",
            header=None,
            names=range(self._width),
            usecols=sorted({*self._numbers, *self._texts}),
            dtype=dict.fromkeys(self._numbers, np.float64) | dict.fromkeys(self._texts, object),
            na_values=dict.fromkeys(self._numbers, _NO_NUMBER),
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )[1:]
        if len(frame) != len(lines):
            raise ValueError("a quote that is never closed")
        texts = [frame[at].fillna("").to_numpy(object) for at in self._texts]
        return Block(frame[self._numbers].to_numpy(np.float64), texts, numbers, restarts)

    def _number(self, cells: list[str], at: int, line: int) -> float:
        if (value := number_in(cells[at], self._layout.columns[at].decimal)) is None and at in self._strict:
            name = self._layout.columns[at].name or f"column {at + 1}"
            raise UserError(
                f"{self._layout.lines.path}, line {line}: '{name}' is '{tidy(cells[at])[:40]}', which is no number"
                f"{' as the others are written' if is_number(cells[at]) else ''}. Correct or remove the line."
            )
        return np.nan if value is None else value
