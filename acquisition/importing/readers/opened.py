"""What MNE has opened, with what it does not say or gets wrong in one format or another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from acquisition.units import UNITS
from studyio.errors import UserError
from studyio.events import Event
from studyio.files import locate
from studyio.text import tidy


@dataclass(frozen=True)
class Opened:
    """`units` are those of the file's numbers, and `factors` what MNE multiplied them by.

    `signal` stands in for MNE's where gaps had to be opened. `made_up` are channels that MNE added.
    """

    raw: mne.io.BaseRaw
    events: list[Event]
    units: Sequence[str]
    factors: Sequence[float] | np.ndarray
    signal: np.ndarray | None = None
    made_up: Sequence[str] = ()
    companions: Sequence[Path] = ()
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def in_one_unit(cls, raw: mne.io.BaseRaw, events: list[Event], unit: str, **more: Any) -> "Opened":
        return cls(raw, events, [unit] * len(raw.ch_names), [UNITS[unit]] * len(raw.ch_names), **more)


def annotations_of(raw: mne.io.BaseRaw) -> list[Event]:
    return [
        Event(
            float(a["onset"] - raw.first_time),
            float(np.nan_to_num(a["duration"])),
            text,
            extra=dict(a["extras"]),
        )
        for a in raw.annotations
        if (text := tidy(a["description"]))
    ]


def foreign_data(header: Path, named: Path) -> list[str]:
    """A copied or renamed header goes on naming the data of the recording that it was made for. Returns warnings."""
    own, owner = (locate(header.parent, a.stem + b.suffix) for a, b in ((header, named), (named, header)))
    if header.stem.casefold() == named.stem.casefold() or not named.is_file():
        return []
    if own.is_file():
        raise UserError(
            f"{header} names {named.name} as its data, and {own.name} lies beside it. Put the header and its own "
            "data into a folder of their own, or save the recording again under its new name."
        )
    return [
        f"{header.name} names {named.name}, which belongs to {owner.name}. Check that it is meant."
    ] * owner.is_file()
