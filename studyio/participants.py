"""`participants.tsv`: who took part, by label and never by name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from studyio.errors import UserError, suggest
from studyio.events import NOT_GIVEN
from studyio.files import read_json, write_json, write_text
from studyio.text import read_text

FILE, ID = "participants.tsv", "participant_id"
# BIDS caps ages here, since few people are older.
_OLDEST = 89
COLUMNS: dict[str, dict[str, Any]] = {
    "age": {
        "Description": f"Age at the first session; {_OLDEST} also stands for any higher age",
        "Units": "year",
    },
    "sex": {"Description": "Sex, as reported", "Levels": {"F": "female", "M": "male", "O": "other"}},
    "handedness": {
        "Description": "Handedness, as reported",
        "Levels": {"R": "right", "L": "left", "A": "ambidextrous"},
    },
    "native_language": {"Description": "ISO 639 codes of the native languages, with commas between them"},
    "hearing": {
        "Description": "Hearing",
        "Levels": {"normal": "normal", "corrected": "corrected", "impaired": "impaired"},
    },
    "consent": {
        "Description": "What the participant has agreed to",
        "Levels": {
            "study": "use in this study alone",
            "sharing": "use in this study, and sharing of anonymous data",
        },
    },
}
Table = dict[str, dict[str, str]]


def cell_of(column: str, typed: str) -> str:
    """A value as the table holds it. No column takes free text, so none can take a name."""
    text, flag = typed.strip().casefold(), f"--{column.replace('_', '-')} {typed}"
    if text in ("", NOT_GIVEN):
        return NOT_GIVEN
    if column == "age":
        if not re.fullmatch(r"\d{1,3}([.,]\d{1,2})?", text) or (years := float(text.replace(",", "."))) > 125:
            raise UserError(f"{flag} is no age. Give years, such as 24, and no date of birth.")
        return f"{min(years, _OLDEST):g}"
    if column == "native_language":
        if not re.fullmatch(r"[a-z]{2,3}( ?, ?[a-z]{2,3}){0,3}", text):
            raise UserError(f"{flag} is no language code. Give ISO 639 codes, such as en or zh,en.")
        return text.replace(" ", "")
    levels = COLUMNS[column]["Levels"]
    words = [meaning if len(level) == 1 else level for level, meaning in levels.items()]
    for level, word in zip(levels, words, strict=True):
        if text in (level.casefold(), word):
            return level
    raise UserError(f"{flag} is not known. {suggest(text, words)}")


def read_participants(root: Path) -> Table:
    """Each subject's cells, by the subject's label. The lab's own columns are among them."""
    lines = read_text(root / FILE).split("\n") if (root / FILE).exists() else []
    header, *rows = [line.split("\t") for line in lines if line.strip()] or [[ID]]
    if header[0].strip().casefold() != ID or any(any(row[len(header) :]) for row in rows):
        raise UserError(
            f"{root / FILE} needs {ID} as its first column, tabs between columns, and a name for each."
        )
    table = {
        row[0].strip().removeprefix("sub-"): dict(
            zip(header[1:], [*row[1:], *[""] * len(header)], strict=False)
        )
        for row in rows
    }
    if len(table) < len(rows):
        raise UserError(f"{root / FILE} lists a subject twice. Remove one of the lines.")
    return table


def write_participants(root: Path, table: Table) -> None:
    columns = list(dict.fromkeys(column for cells in table.values() for column in cells))
    rows = [
        [f"sub-{subject}", *(cells.get(c) or NOT_GIVEN for c in columns)] for subject, cells in table.items()
    ]
    write_text(root / FILE, "".join("\t".join(row) + "\n" for row in [[ID, *columns], *rows]))
    if ours := {column: COLUMNS[column] for column in columns if column in COLUMNS}:
        sidecar = root / "participants.json"
        write_json(sidecar, ours | (read_json(sidecar) if sidecar.exists() else {}))


def list_participants(root: Path, subjects: Iterable[str]) -> None:
    table = read_participants(root)
    if new := sorted(set(subjects) - set(table)):
        write_participants(root, table | {subject: {} for subject in new})


def describe_participant(root: Path, subject: str, typed: Mapping[str, str]) -> dict[str, str]:
    """Store these values, and return all that is known of the subject."""
    cells, table = {column: cell_of(column, text) for column, text in typed.items()}, read_participants(root)
    if cells:
        table[subject] = table.get(subject, {}) | cells
        write_participants(root, table)
    return table.get(subject, {})
