"""Tables as people and spreadsheets save them, and CSV that a spreadsheet will not execute."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from studyio.errors import UserError
from studyio.files import write_text
from studyio.text import MAX_TEXT_BYTES, check_readable, is_code_fence, read_text, tidy

MAX_ROWS = 2_000_000
FORMULA_SIGNS = ("=", "+", "-", "@")
_HEADER_SEARCH_ROWS = 30
_SEPARATORS = ",\t;|"
_MISSING_NUMBERS = {"", "n/a", "na", "nan", "null", "none", "-", "#n/a"}

Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Row:
    """One line of a table. Cells are text, under lower-case column names.

    `counts` is what `line` counts: the rows of a file of epochs are its trials.
    """

    path: Path
    line: int
    cells: Mapping[str, str]
    counts: str = "line"

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    @property
    def where(self) -> str:
        return f"{self.path}, {self.counts} {self.line}"

    def text(self, column: str) -> str:
        if not self[column]:
            raise UserError(f"{self.where}: '{column}' is empty. Fill it in, or remove the line.")
        return self[column]

    def has_number(self, column: str) -> bool:
        return self[column].casefold() not in _MISSING_NUMBERS

    def number(self, column: str) -> float:
        cell = self.text(column).replace("\u2212", "-").replace(" ", "").removeprefix("'")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
            raise UserError(
                f"{self.where}: '{column}' is '{cell}', which may mean {cell.replace(',', '')} or "
                f"{cell.replace(',', '.')}. Write the one you mean."
            )
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise UserError(f"{self.where}: '{column}' is '{self[column]}'. Write a number there.")
        return value


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", tidy(name).casefold().lstrip("#").strip())


def plain_number(cell: str) -> str:
    """A whole number as programs write it, such as `31.0`, without its zeros. Any other text as it is."""
    whole = re.fullmatch(r"\+?(-?\d+)[.,]0*", cell)
    if not whole and re.fullmatch(r"[+-]?\d[.,]\d+[eE][+-]\d\d", cell):
        return f"{float(cell.replace(',', '.')):.15g}"
    return whole[1] if whole else cell


def read_table(
    path: Path, required: Sequence[str], aliases: Mapping[str, str] | None = None, language: str | None = None
) -> list[Row]:
    """Rows of a CSV, TSV or XLSX file, under the first line that names every required column.

    Titles above the header, empty rows and repeats of the header are skipped.
    `aliases` maps other names of a column to ours.
    """
    nearest: list[str] = []
    for lines in read_grids(path, language):
        for index, (_, cells) in enumerate(lines[:_HEADER_SEARCH_ROWS]):
            names = [column_key(cell) for cell in cells]
            names = [name if (ours := (aliases or {}).get(name, name)) in names else ours for name in names]
            if set(required) <= set(names):
                return _rows(path, names, cells, lines[index + 1 :])
            if not nearest or len(set(required) & set(names)) > len(set(required) & set(nearest)):
                nearest = names
    if not nearest:
        raise UserError(f"{path} is empty. It needs a header line with: {', '.join(required)}.")
    missing = ", ".join(f"'{name}'" for name in required if name not in nearest)
    raise UserError(
        f"{path} has no column {missing} (found: {', '.join(nearest)[:200]}). "
        f"Its header line must name: {', '.join(required)}."
    )


def _rows(path: Path, names: list[str], header: list[str], lines: list[Line]) -> list[Row]:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise UserError(f"{path} has two columns named '{twice[0]}'. Rename or remove one.")
    rows = []
    for number, cells in lines:
        is_comment = (cells[0].startswith("# ") or is_code_fence(cells[0])) and not any(cells[1:])
        if cells == header or is_comment:
            continue
        if any(cells[len(names) :]):
            raise UserError(
                f"{path}, line {number} has {len(cells)} cells under {len(names)} column names. "
                "Put a cell that contains the separator in double quotes."
            )
        rows.append(Row(path, number, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    if not rows:
        raise UserError(f"{path} has a header and no rows. Add at least one.")
    return rows


def is_workbook(path: Path) -> bool:
    with path.open("rb") as source:
        start = source.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise UserError(f"{path} is an old-style or locked Excel file. Save it as XLSX or CSV.")
    return start == b"PK\x03\x04"


def read_grids(path: Path, language: str | None = None) -> Iterable[list[Line]]:
    """Each way to see the file as numbered lines of cells, likeliest first: by sheet, or by separator."""
    check_readable(path, MAX_TEXT_BYTES)
    if is_workbook(path):
        return _sheets(path)
    text = read_text(path, language=language)
    if declared := re.match(r'"?sep=(.)"?.*\n', text, re.IGNORECASE):
        return [_split(path, "\n" + text[declared.end() :], declared[1])]
    head = text[:20_000]
    separators = sorted(_SEPARATORS, key=lambda separator: -sum(separator in x for x in head.splitlines()))
    return (_split(path, text, separator) for separator in separators)


def _filled(path: Path, lines: Iterable[tuple[int, Iterable[str]]]) -> list[Line]:
    kept = []
    for number, cells in lines:
        if number > MAX_ROWS:
            raise UserError(f"{path} has more than {MAX_ROWS:,} lines, which is the limit. Split the file.")
        if any(tidied := [tidy(cell) for cell in cells]):
            kept.append((number, tidied))
    return kept


def _split(path: Path, text: str, separator: str) -> list[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)

    def lines() -> Iterable[Line]:
        for cells in reader:
            # A quote that is never closed swallows the rest of the file without a word.
            if cells and cells[-1].count("\n") > 1 and cells[-1].endswith("\n") and text.endswith(cells[-1]):
                first = reader.line_num - cells[-1].count("\n") + 1
                raise UserError(f"{path}, line {first}: a double quote is never closed. Close or remove it.")
            yield reader.line_num, cells

    try:
        return _filled(path, lines())
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}. Check its double quotes.") from None


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _sheets(path: Path) -> list[list[Line]]:
    import openpyxl

    try:
        with path.open("rb") as source:
            book = openpyxl.load_workbook(source, read_only=True, data_only=True)
            grids = []
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                sheet.reset_dimensions()  # Some programs declare a size of one cell.
                rows = (map(_cell_text, row) for row in sheet.iter_rows(values_only=True))
                grids.append(_filled(path, enumerate(rows, start=1)))
            return grids
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise UserError(f"{path} is not a readable XLSX file ({error}). Save it again, or as CSV.") from None


def to_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""

    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(FORMULA_SIGNS)
        return f"'{cell}" if is_formula else cell

    out = io.StringIO()
    csv.writer(out).writerows([inert(cell) for cell in row] for row in [columns, *rows])
    return out.getvalue()


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    # Without the byte-order mark Excel reads UTF-8 as a legacy code page.
    write_text(path, "\ufeff" + to_csv(columns, rows))
