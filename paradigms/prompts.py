"""Prompt lists: a text file with one prompt a line, or a table that may also name sounds and questions."""

import csv
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from paradigms.protocol import Prompts
from paradigms.protocol_files import typed_path
from studyio.errors import UserError, notes
from studyio.tables import Line, Row, column_key, is_workbook, read_grids, read_table
from studyio.text import check_readable, is_code_fence, read_text, tidy

MAX_PROMPTS, MAX_PROMPT_LETTERS, MAX_LIST_BYTES = 5000, 1000, 5 * 2**20

_NAMES = {
    "text": "text texts prompt prompts sentence sentences word words phrase phrases transcript",
    "sound": "sound sounds audio wav file filename file_name stim_file sound_file audio_file stimulus path",
}
_ALIASES = {alias: name for name, aliases in _NAMES.items() for alias in aliases.split()}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_TITLE_LINES = 10


@dataclass(frozen=True)
class Question:
    text: str
    answer_is_yes: bool


@dataclass(frozen=True)
class Prompt:
    text: str
    where: str
    sound: Path | None = None
    question: Question | None = None


def read_prompts(settings: Prompts) -> list[Prompt]:
    source = settings.file or "prompts.texts"
    if settings.file:
        prompts = _read_list(settings.file, settings.sounds, settings.likely_language)
    else:
        prompts = [Prompt(tidy(text), f"{source}, item {n}") for n, text in enumerate(settings.texts, 1)]
    if not prompts:
        raise UserError(f"{source} holds no prompts. Write one on each line.")
    if len(prompts) > MAX_PROMPTS:
        raise UserError(f"{source} has {len(prompts):,} prompts, and the limit is {MAX_PROMPTS:,}. Split it.")
    if (settings.count or 0) > len(prompts):
        raise UserError(f"prompts.count is {settings.count}, and {source} has only {len(prompts)}. Lower it.")
    prompts, seen = prompts[: settings.count], set()
    for prompt in prompts:
        if not 0 < len(prompt.text) <= MAX_PROMPT_LETTERS:
            raise UserError(f"{prompt.where}: a prompt must have 1 to {MAX_PROMPT_LETTERS} characters.")
        if any(unicodedata.category(c) == "Cc" for c in prompt.text):
            raise UserError(f"{prompt.where}: {prompt.text!r} holds a control character. Type it again.")
        if (prompt.text, prompt.sound) in seen:
            notes.warning(f"Note: {prompt.where} repeats an earlier prompt, which will come more often.")
        seen.add((prompt.text, prompt.sound))
    return prompts


def _is_header(cells: list[str]) -> bool:
    return any(_ALIASES.get(column_key(cell)) == "text" for cell in cells)


def _read_list(path: Path, sounds: Path | None, language: str | None) -> list[Prompt]:
    check_readable(path, MAX_LIST_BYTES)
    if is_workbook(path):
        grids = list(read_grids(path))
        column = _sheet_of_prompts(path, grids)
    else:
        text = read_text(path, language=language).split("\n")
        lines = [(n, line) for n, line in enumerate(text, 1) if line.strip() and "sep=" not in line[:5]]
        grids = [[(n, _cells(line, mark)) for n, line in lines[: 2 * _TITLE_LINES]] for mark in ",;\t|"]
        column = _whole_lines(path, lines)
    if any(map(_has_named_columns, grids)):
        rows = read_table(path, ["text"], _ALIASES, language)
        return [_from_row(row, sounds or path.parent) for row in rows]
    return _single_column(path, column)


def _sheet_of_prompts(path: Path, sheets: list[list[Line]]) -> list[Line]:
    """The first with a header, or else the first with more than a title."""
    filled = [sheet for sheet in sheets if sheet]
    headed = [s for s in filled if any(_is_header(cells) for _, cells in s[: min(_TITLE_LINES, len(s) - 1)])]
    candidates = headed or [sheet for sheet in filled if len(sheet) > 1] or filled or [[]]
    if len(filled) > 1 and len(headed) != 1:
        notes.warning(
            f"Note: {path} has several sheets. The prompts are those of the sheet that begins with "
            f"'{next(filter(None, candidates[0][0][1]))[:40]}'. To use another, save it as a file of its own."
        )
    return candidates[0]


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[: 10 * MAX_PROMPT_LETTERS]], delimiter=separator, skipinitialspace=True))
    return [tidy(cell) for cell in cells]


def _has_named_columns(grid: list[Line]) -> bool:
    """A sentence with a comma may look like a header, but the lines under it do not look like rows."""
    for index, (_, cells) in enumerate(grid[:_TITLE_LINES]):
        if _is_header(cells) and sum(map(bool, cells)) > 1:
            rows = [row for _, row in grid[index + 1 :]]
            return index == 0 or 2 * sum(len(row) > 1 for row in rows) > len(rows)
    return False


def _whole_lines(path: Path, lines: list[tuple[int, str]]) -> list[Line]:
    """Each line as one cell, commas and all, unless the file plainly has columns."""
    if path.suffix.casefold() not in (".csv", ".tsv"):
        return [(number, [tidy(cell) for cell in line.split("\t")]) for number, line in lines]
    bare = [(number, line.strip().strip(",;|\t ")) for number, line in _joined_within_quotes(path, lines)]
    for mark in ",;|":
        # A comma of prose has a space after it. One without, on every line, separates columns.
        if all(mark in line.replace(f"{mark} ", "") for _, line in bare if line):
            return [(number, _cells(line, mark)) for number, line in bare]
    return [
        (number, _cells(line, "\t") if line.endswith('"') else [tidy(cell) for cell in line.split("\t")])
        for number, line in bare
    ]


def _joined_within_quotes(path: Path, lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A spreadsheet puts a cell with a line break in quotes, over several lines."""
    remaining = iter(lines)
    for number, line in remaining:
        while line.startswith('"') and line.count('"') % 2:
            if len(line) > MAX_PROMPT_LETTERS or not (following := next(remaining, None)):
                raise UserError(f"{path}, line {number}: a double quote is never closed. Close or remove it.")
            line += f" {following[1]}"
        yield number, line


def _may_be_a_prompt(path: Path, lines: list[Line]) -> bool:
    """Of a first line that reads like a header: plain text seldom has one, and among words it is one more word."""
    is_among_words = lines[0][1][0].casefold() != "text" and all(" " not in cells[0] for _, cells in lines)
    has_second_header = len(lines) > 1 and _is_header(lines[1][1]) and lines[1][1] != lines[0][1]
    return (is_among_words or path.suffix.casefold() == ".txt") and not has_second_header


def _single_column(path: Path, lines: list[Line]) -> list[Prompt]:
    lines = [(number, [cell for cell in cells if cell]) for number, cells in lines]
    lines = [
        (number, cells)
        for number, cells in lines
        if cells and not (cells[0].startswith("#") or is_code_fence(cells[0]))
    ]
    start = next((index for index, (_, cells) in enumerate(lines[:_TITLE_LINES]) if _is_header(cells)), None)
    # In a list of words, 'word' itself may be a prompt. A title above a header is longer than one word.
    if start is not None and (start == 0 or " " in lines[0][1][0]):
        if start:
            notes.info(f"Note: {path}, line {lines[start][0]} is taken as the header, with a title above it.")
        elif _may_be_a_prompt(path, lines):
            word = lines[0][1][0]
            notes.warning(
                f"Note: the first line of {path}, '{word}', is taken as the header. If it is a prompt, put a "
                f"line with the header '{'prompt' if word.casefold() == 'text' else 'text'}' above it."
            )
        lines = [line for line in lines[start:] if line[1] != lines[start][1]]
    for number, cells in lines:
        if len(cells) > 1:
            raise UserError(
                f"{path}, line {number} has several columns, and no header says which holds the prompts. "
                "Add a first line that names that column 'text'."
            )
    return [Prompt(cells[0], f"{path}, line {number}") for number, cells in lines]


def _from_row(row: Row, sound_folder: Path) -> Prompt:
    question = None
    if row["question"]:
        if (answer := _ANSWERS.get(row["answer"].casefold())) is None:
            raise UserError(f"{row.where}: 'answer' is '{row['answer']}'. Write yes or no.")
        question = Question(row["question"], answer)
    sound = typed_path(row["sound"], sound_folder) if row["sound"] else None
    return Prompt(row.text("text"), row.where, sound, question)
