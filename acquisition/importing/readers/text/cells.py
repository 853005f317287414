"""Lines of a text file or a workbook, and the numbers and times of day in their cells."""

import csv
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from studyio.errors import UserError
from studyio.tables import is_workbook, read_grids
from studyio.text import encoding_of, is_code_fence, tidy

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
MISSING = ("", "n/a", "na", "nan", "-nan", "null", "none", "#n/a", "-")
# A date before it is skipped: its order of day and month cannot be known, and is not needed.
CLOCK = re.compile(
    r"(?:^|[ T_'])(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,:]\d+)?)(?:\s*([AaPp])\.?[Mm]\.?)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)?$"
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)
_HEAD_CHARACTERS, _BLOCK_CHARACTERS, _LONGEST_LINE = 2**20, 2**23, 2**26
# A spreadsheet's errors, such as #N/A, are no comments.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")


class Lines:
    """A workbook's first sheet with rows of numbers is read as if it were text with tabs."""

    def __init__(self, path: Path) -> None:
        self.path, self._sheet, self._encoding = path, list[str](), ""
        if not is_workbook(path):
            self._encoding = encoding_of(path)
            return
        sheets = list(read_grids(path))
        rows = next((s for s in sheets if s and any(map(is_number, s[len(s) // 2][1]))), [])
        self._sheet = ["\n"] * (rows[-1][0] if rows else 0)
        for number, cells in rows:
            self._sheet[number - 1] = "\t".join(cell.replace('"', "'") for cell in cells) + "\n"

    @property
    def n_blocks(self) -> int:
        """About so many."""
        return 1 if self._sheet else self.path.stat().st_size // _BLOCK_CHARACTERS + 1

    def first_cells(self) -> list[str]:
        """Those of the first lines, whatever separates them."""
        return [cell.strip(' "') for line in self.head[:40] for cell in re.split(r"[,;|\t\n]", line[:2000])]

    @cached_property
    def head(self) -> list[str]:
        return next(self.blocks(_HEAD_CHARACTERS), [])

    def blocks(self, n_characters: int = _BLOCK_CHARACTERS) -> Iterator[list[str]]:
        if not self._encoding:
            yield self._sheet
            return
        with self.path.open(encoding=self._encoding) as file:
            try:
                while text := file.read(n_characters):
                    text += file.readline(_LONGEST_LINE)
                    lines = text.replace("\ufeff", "").split("\n")
                    yield [line + "\n" for line in lines[:-1]] + ([lines[-1]] if lines[-1] else [])
            except UnicodeError as error:
                raise UserError(
                    f"{self.path} cannot be read as {self._encoding} ({error}). Save it as UTF-8."
                ) from None


def split(line: str, separator: str) -> list[str]:
    """A space as the separator stands for any run of blanks."""
    line = line.rstrip("\n\x1a\0")
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        return [
            tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    return [tidy(cell) for cell in line.split(separator)]


def _bare(cell: str) -> str:
    """Without a spreadsheet's apostrophe, spaces between thousands and a typeset minus."""
    return re.sub(r"['’]|(?<=\d) (?=\d{3})|^=", "", cell.replace("\u2212", "-"))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_bare(cell)))


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text)) or is_code_fence(text)


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def decimal_mark(cells: list[str]) -> str:
    """The one that most numbers have as their last mark."""
    marks = [
        last[1] for cell in cells if is_number(cell) and (last := re.search(r"([.,])\d+(e\S+)?$", cell, re.I))
    ]
    return "," if marks.count(",") > marks.count(".") else "."


def number_in(cell: str, decimal: str) -> float | None:
    """NaN where the cell is empty, and None where it holds something else. The other mark groups thousands."""
    if is_missing(cell):
        return float("nan")
    bare, other = _bare(cell), "," if decimal == "." else "."
    if other in bare and not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{decimal}\d*)?", bare):
        return None
    try:
        return float(bare.replace(other, "").replace(decimal, ".")) if is_number(cell) else None
    except ValueError:
        return None
