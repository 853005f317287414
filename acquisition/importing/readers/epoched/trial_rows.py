"""What is known of each trial, as a row of a table: whose it is, and its event."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from acquisition.importing.identity import Identity, plain_label
from acquisition.importing.readers.event_columns import cell_text, condition_named, is_personal, own_name
from studyio.errors import UserError, suggest
from studyio.events import CONDITIONS, STATUSES, Event
from studyio.study import bids_label
from studyio.tables import Row, column_key

COLUMNS = (
    *("subject", "session", "task", "run", "trial", "block", "condition", "status", "noise_level"),
    *("eeg", "sfreq", "unit", "envelope", "audio", "text"),
)
ALIASES = {
    **dict.fromkeys(("participant", "participant_id", "subject_id", "sub"), "subject"),
    **dict.fromkeys(("fs", "srate", "sampling_rate", "sample_rate", "sampling_frequency"), "sfreq"),
    **dict.fromkeys(("wav", "sound", "stim_file", "audio_file"), "audio"),
    **dict.fromkeys(("sentence", "word", "transcript", "label"), "text"),
    "eeg_file": "eeg",
}
_WHOLE = re.compile(r"\d{1,9}([.,]0+)?")


def given(row: Row, column: str) -> str:
    return "" if row[column].casefold() == "n/a" else row[column]


def _label(row: Row, column: str) -> str | None:
    try:
        return bids_label(text, column) if (text := given(row, column)) else None
    except UserError as error:
        raise UserError(f"{row.where}: {error}") from None


def _whole(row: Row, column: str) -> int | None:
    if not row.has_number(column):
        return None
    if not (value := row.number(column)).is_integer() or not 0 <= value < 1e9:
        raise UserError(f"{row.where}: '{column}' is '{row[column]}'. Write a whole number there.")
    return int(value)


def _numbers(names: Sequence[str]) -> dict[str, int]:
    """Names such as `run-02` keep their number. Where they have none of their own, they are counted."""
    distinct = [name for name in dict.fromkeys(names) if name]
    found = [re.fullmatch(r"\D*(\d{1,6})([.,]0+)?", name) for name in distinct]
    numbers = [int(match[1]) for match in found if match]
    is_usable = len(numbers) == len(distinct) and (
        len(set(numbers)) == len(numbers) or all(map(_WHOLE.fullmatch, distinct))
    )
    return dict(zip(distinct, numbers if is_usable else range(1, len(distinct) + 1), strict=True))


def identities(rows: Sequence[Row]) -> list[Identity]:
    for row in rows if any(given(row, "subject") for row in rows) else ():
        row.text("subject")
    runs = _numbers([given(row, "run") for row in rows])
    return [
        Identity(
            _label(row, "subject"), _label(row, "session"), given(row, "task") or None, runs.get(row["run"])
        )
        for row in rows
    ]


def trial_numbers(rows: Sequence[Row]) -> list[int]:
    """The table's own numbers; names such as `t01`, and numbers that restart with each block, are counted."""
    keys = [(row["block"], given(row, "trial") or f"line {row.line}") for row in rows]
    seen: dict[tuple[object, str], Row] = {}
    for row, key in zip(rows, keys, strict=True):
        if (earlier := seen.setdefault((key, row["condition"].casefold()), row)) is not row:
            raise UserError(f"{row.where} repeats trial {row['trial']} of line {earlier.line}. Renumber one.")
    distinct = {key: number for number, key in enumerate(dict.fromkeys(keys), start=1)}
    names = [name for _, name in distinct]
    if len(set(names)) == len(names) and all(map(_WHOLE.fullmatch, names)):
        return [_whole(row, "trial") or 0 for row in rows]
    return [distinct[key] for key in keys]


def trial_event(row: Row, number: int, onset: float, duration: float, default_condition: str) -> Event:
    word, status = given(row, "condition") or default_condition, given(row, "status").casefold() or "ok"
    if not (condition := condition_named(word)):
        raise UserError(f"{row.where}: 'condition' is '{word}'. {suggest(word, CONDITIONS)}")
    if status not in STATUSES:
        raise UserError(f"{row.where}: 'status' is '{row['status']}'. {suggest(status, STATUSES)}")
    return Event(
        onset,
        duration,
        condition,
        trial=number,
        block=_whole(row, "block"),
        condition=condition,
        text=given(row, "text") or None,
        noise_level=row.number("noise_level") if row.has_number("noise_level") else None,
        status=status,
        extra={k: v for k, v in row.cells.items() if v and k not in COLUMNS and not is_personal(k)},
    )


def _split_name(name: str) -> tuple[str, str]:
    """MNE joins tags with slashes, as in `imagined/up`: the condition among them, and the rest as the text."""
    tags = name.split("/")
    tag = next((tag for tag in tags if len(tags) > 1 and condition_named(tag)), "")
    return tag, "/".join(other for other in tags if other != tag)


def foreign_rows(path: Path, names: Sequence[object], columns: Mapping[str, Sequence[object]]) -> list[Row]:
    """From a file that was not made for us: each trial's label or event name, and further columns.

    A column that has one of our names counts as ours only where its values fit.
    """
    table = {
        column_key(str(name)): [cell_text(value) for value in values] for name, values in columns.items()
    }
    labels = [cell_text(name) for name in names]
    conditions, texts = (list(part) for part in zip(*map(_split_name, labels), strict=True))
    ours = {"marker": labels, "condition": conditions, "text": texts}
    for name, cells in reversed(table.items()):
        meaning = ALIASES.get(name, name)
        if meaning in ("subject", "session") and all(map(plain_label, cells)):
            ours[meaning] = [plain_label(cell) or "" for cell in cells]
        elif meaning in ("run", "block"):
            ours[meaning] = [str(numbers.get(cell, "")) for numbers in [_numbers(cells)] for cell in cells]
        elif (
            (
                meaning == "text"
                and any(cells)
                and (name != "label" or not any(labels) or "".join(labels).isdigit())
            )
            or (meaning == "condition" and all(map(condition_named, cells)))
            or (meaning == "status" and set(cells) <= {*STATUSES, ""})
        ):
            ours[meaning] = cells
    others = {
        own_name(name) if name not in COLUMNS else f"source_{name}": cells
        for name, cells in table.items()
        if cells != ours.get(name)
    }
    return [
        Row(path, index + 1, {name: cells[index] for name, cells in (ours | others).items()}, "trial")
        for index in range(len(labels))
    ]
