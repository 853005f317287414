"""Prompt lists: a text file with one prompt a line, or a table that may also name sounds and questions."""

import csv
from dataclasses import dataclass
from pathlib import Path

from paradigms.protocol import Prompts, typed_path
from studyio.errors import UserError, notes
from studyio.tables import Line, Row, column_key, read_grids, read_table
from studyio.text import check_readable, read_text, tidy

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
        prompts = _read_list(settings.file, settings.sounds)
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
        if (prompt.text, prompt.sound) in seen:
            notes.warning(f"Note: {prompt.where} repeats an earlier prompt, which will come more often.")
        seen.add((prompt.text, prompt.sound))
    return prompts


def _is_header(cells: list[str]) -> bool:
    return any(_ALIASES.get(column_key(cell)) == "text" for cell in cells)


def _read_list(path: Path, sounds: Path | None) -> list[Prompt]:
    check_readable(path, MAX_LIST_BYTES)
    with path.open("rb") as source:
        is_workbook = source.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    if is_workbook:
        grids = list(read_grids(path))
        lines = next((grid for grid in grids if grid), [])
    else:
        lines = _text_lines(path)
        grids = [lines]
    headers = [cells for grid in grids for _, cells in grid[:_TITLE_LINES] if _is_header(cells)]
    if any(sum(map(bool, cells)) > 1 for cells in headers):
        return [_from_row(row, sounds or path.parent) for row in read_table(path, ["text"], _ALIASES)]
    return _single_column(path, lines)


def _text_lines(path: Path) -> list[Line]:
    """Each line as one cell, commas and all, unless it is a header or plainly has columns."""
    lines: list[Line] = []
    is_csv = path.suffix.casefold() in (".csv", ".tsv")
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (bare := line.strip().strip(",;\t ") if is_csv else line.strip()) or line.startswith("sep="):
            continue
        splits = [
            next(csv.reader([bare[:10_000]], delimiter=mark, skipinitialspace=True)) for mark in ",;\t|"
        ]
        header = next((cells for cells in splits if len(cells) > 1 and _looks_like_names(cells)), None)
        if header and len(lines) < _TITLE_LINES:
            lines.append((number, header))
        elif is_csv and bare.startswith('"') and len(splits[0]) == 1:
            lines.append((number, [tidy(splits[0][0])]))
        else:
            lines.append((number, [tidy(cell) for cell in bare.split("\t")]))
    if is_csv and len(lines) > 1:
        for mark in ",;":
            # A comma of prose has a space after it. One without, on every line, separates columns.
            if all(mark in cells[0].replace(f"{mark} ", "") for _, cells in lines):
                return [(number, cells[0].split(mark)) for number, cells in lines]
    return [(number, cells) for number, cells in lines if any(cells)]


def _looks_like_names(cells: list[str]) -> bool:
    return _is_header(cells) and all(len(cell.split()) <= 3 and cell[-1:] != "." for cell in cells)


def _single_column(path: Path, lines: list[Line]) -> list[Prompt]:
    lines = [(number, [cell for cell in cells if cell]) for number, cells in lines]
    lines = [(number, cells) for number, cells in lines if cells and not cells[0].startswith("#")]
    # In a plain list of words, 'word' itself may be a prompt: only a table has titles above its header.
    reach = 1 if path.suffix.casefold() == ".txt" else _TITLE_LINES
    start = next((index for index, (_, cells) in enumerate(lines[:reach]) if _is_header(cells)), None)
    if start is not None:
        if start or reach == 1:
            notes.info(f"Note: {path}, line {lines[start][0]} is taken as the header, not as a prompt.")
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
