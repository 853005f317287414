"""`events.tsv`: one row for each trial phase, and for all else that happened in a recording."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from studyio.files import read_json, write_json, write_text
from studyio.tables import FORMULA_SIGNS, Row, read_table
from studyio.text import tidy

# MNE's own names, so that its filters and epochs respect them.
GAP = "BAD_ACQ_SKIP"
JOIN = "EDGE boundary"

CONDITIONS = {
    "listen": "The subject hears the stimulus",
    "speak": "The subject speaks aloud",
    "imagine": "The subject imagines speaking",
    "rest": "The subject rests",
    "cue": "The subject reads a prompt or answers a question",
    "feedback": "The subject hears or reads what a decoder made of the trial",
}
STATUSES = {
    "ok": "Complete and usable",
    "practice": "A practice trial",
    "bad": "Marked bad by the operator or by the source data",
    "repeated": "Replaced by a later attempt",
    "incomplete": "The run ended during the trial, or the marker of its end was lost",
    "gap": "Samples of the trial were lost, or the recording was paused during it",
}
NOT_GIVEN = "n/a"


@dataclass(frozen=True)
class Event:
    """Times are seconds from the first EEG sample. Rows outside any trial have no `trial`."""

    onset: float
    duration: float
    trial_type: str
    trial: int | None = None
    block: int | None = None
    condition: str | None = None
    text: str | None = None
    stim_file: str | None = None
    envelope_file: str | None = None
    noise_level: float | None = None
    status: str | None = None
    voice_onset: float | None = None
    voice_offset: float | None = None
    extra: dict[str, Any] = field(default_factory=dict)


_COLUMNS: dict[str, dict[str, Any]] = {
    "onset": {"Description": "Start, from the first EEG sample", "Units": "s"},
    "duration": {"Description": "Length", "Units": "s"},
    "trial_type": {"Description": "Name of the trial phase, or the text of any other marker"},
    "trial": {"Description": "Number of the trial in the session's plan, from 1"},
    "block": {"Description": "Number of the block"},
    "condition": {"Description": "What the subject does", "Levels": CONDITIONS},
    "text": {"Description": "The word or sentence of the trial"},
    "stim_file": {"Description": "The sound that starts at the onset, under stimuli/"},
    "envelope_file": {"Description": "Speech envelope at the EEG's rate, a NumPy array under stimuli/"},
    "noise_level": {"Description": "Level of the background noise", "Units": "dB"},
    "status": {"Description": "Whether the trial is usable", "Levels": STATUSES},
    "voice_onset": {"Description": "Start of the voice, from the onset of the phase", "Units": "s"},
    "voice_offset": {"Description": "End of the voice, from the onset of the phase", "Units": "s"},
}
COLUMNS = tuple(_COLUMNS)
_FLOATS = ("onset", "duration", "noise_level", "voice_onset", "voice_offset")
_INTEGERS = ("trial", "block")
# Said under `text` in the sidecar of a table in which a cell has been given an apostrophe.
_ESCAPED = "ApostropheBeforeFormulas"
# A sign by itself, or before numbers, computes nothing.
_HARMLESS = re.compile(r"[+-]([\d. ]*|[\d.]+e[+-]?\d+|inf)")


def stimulus_files(event: Event) -> set[str]:
    """The names under `stimuli/` that an event uses: its sound, its envelope and other features."""
    features = (
        cell for name, cell in event.extra.items() if name.endswith("_file") and str(cell).endswith(".npy")
    )
    return {name for name in (event.stim_file, event.envelope_file, *features) if name}


def _cell(value: object) -> str:
    if value is None:
        return NOT_GIVEN
    return repr(round(float(value), 6)) if isinstance(value, float) else tidy(str(value)) or NOT_GIVEN


def _is_formula(cell: str) -> bool:
    """Also behind apostrophes, so that a text which begins with one of its own reads back whole."""
    return (bare := cell.lstrip("'")).startswith(FORMULA_SIGNS) and not _HARMLESS.fullmatch(bare)


def as_typed(rows: list[Row]) -> list[Row]:
    """The rows of an events table, without the apostrophes that `write_events` put before formulas."""
    if not any(cell[:1] == "'" and _is_formula(cell) for row in rows for cell in row.cells.values()):
        return rows
    sidecar = read_json(path) if (path := rows[0].path.with_suffix(".json")).exists() else None
    if not (
        isinstance(sidecar, dict) and isinstance(text := sidecar.get("text"), dict) and text.get(_ESCAPED)
    ):
        return rows
    return [
        replace(row, cells={k: c.removeprefix("'") if _is_formula(c) else c for k, c in row.cells.items()})
        for row in rows
    ]


def write_events(path: Path, events: Sequence[Event], descriptions: Mapping[str, Any] | None = None) -> None:
    """Write the table in order of onset, and its sidecar. `descriptions` are those of further columns.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    extras = list(dict.fromkeys(key for event in events for key in event.extra if key not in _COLUMNS))
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow([*_COLUMNS, *extras])
    is_escaped = False
    for event in sorted(events, key=lambda event: event.onset):
        values = [getattr(event, name) for name in _COLUMNS] + [event.extra.get(key) for key in extras]
        cells = list(map(_cell, values))
        inert = [f"'{cell}" if _is_formula(cell) else cell for cell in cells]
        is_escaped |= inert != cells
        writer.writerow(inert)
    write_text(path, table.getvalue())
    described = {
        key: (descriptions or {}).get(key) or {"Description": key.replace("_", " ").capitalize()}
        for key in extras
    }
    if is_escaped:
        described["text"] = _COLUMNS["text"] | {_ESCAPED: True}
    write_json(path.with_suffix(".json"), _COLUMNS | described)


def read_events(path: Path) -> list[Event]:
    """Researchers edit this table to mark trials bad, so it is read as leniently as any other."""
    events = []
    for row in as_typed(read_table(path, ["onset", "duration", "trial_type"])):
        given = {name: cell for name, cell in row.cells.items() if cell not in ("", NOT_GIVEN)}
        values: dict[str, Any] = {name: given.get(name) for name in _COLUMNS}
        values |= {name: row.number(name) for name in _FLOATS if name in given or name == "onset"}
        values |= {name: int(row.number(name)) for name in _INTEGERS if name in given}
        values |= {name: given[name].casefold() for name in ("condition", "status") if name in given}
        values |= {"duration": values["duration"] or 0.0, "trial_type": row["trial_type"]}
        events.append(Event(**values, extra={k: cell for k, cell in given.items() if k not in _COLUMNS}))
    return events
