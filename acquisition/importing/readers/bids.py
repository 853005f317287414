"""Another lab's BIDS data set: its recordings, with their entities, sidecars and electrode positions."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from acquisition.importing.check.positions import montage_of
from acquisition.importing.draft import Unchecked
from acquisition.importing.identity import Identity, entities, of_file_name, with_flags
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.bids_events import BidsEvents, given, rows_of
from acquisition.importing.readers.event_columns import own_name
from acquisition.importing.readers.vendor import read_vendor_file, vendor_format
from acquisition.streams import Channel
from acquisition.units import volts_per_unit
from studyio.errors import UserError
from studyio.events import as_typed
from studyio.files import read_json
from studyio.tables import Row

_BIDS_TYPES = {"trig": "stim", "veog": "eog", "heog": "eog"}
_NOSE_FIRST = re.compile("ctf|eeglab.*|4dbti|kityokogawa", re.IGNORECASE)


def bids_root(path: Path) -> Path | None:
    """The data set that a folder is, or that a subject's folder or recording is part of."""
    path = path.absolute()
    for folder in (path, *path.parents[:4]):
        inside = path.relative_to(folder).parts
        is_part = not inside or inside[0].startswith("sub-") or inside == ("dataset_description.json",)
        if is_part and (folder / "dataset_description.json").is_file():
            return folder
    return None


def _json(path: Path) -> dict[str, Any]:
    return values if isinstance(values := read_json(path), dict) else {}


def _with_channels(found: Unchecked, rows: list[Row]) -> Unchecked:
    # The N400 set lists the file's A1 as A1_Cz.
    listed = {row["name"].partition("_")[0]: row for row in rows} | {row["name"]: row for row in rows}

    def described(channel: Channel) -> Channel:
        if (row := listed.get(channel.label)) is None:
            return channel
        kind = (given(row, "type") or channel.type).casefold()
        unit = channel.unit if volts_per_unit(channel.unit) or channel.type != "eeg" else row["units"]
        return replace(channel, type=_BIDS_TYPES.get(kind, kind), unit=unit)

    bads = [name for name, row in listed.items() if row["status"].casefold() == "bad"]
    return replace(found, channels=list(map(described, found.channels)), bads=[*found.bads, *bads])


class BidsSet:
    def __init__(self, root: Path, options: ImportOptions) -> None:
        self.root, self._options, self._events = root, options, BidsEvents(root, options)

    def recordings(self, within: Path) -> list[tuple[Path, Identity]]:
        """The EEG files under a path, of the subject, session and run that the flags name."""
        within = self.root if within.name == "dataset_description.json" else within.absolute()
        files = [
            p for p in sorted(self.root.glob("sub-*/**/*_eeg.*")) if vendor_format(p) and p.suffix != ".dat"
        ]
        if not (files := [p for p in files if p.is_relative_to(within)]):
            raise UserError(f"{within} holds no EEG recording such as sub-01/eeg/*_eeg.vhdr. Check the path.")
        chosen = with_flags([of_file_name(path) for path in files], self._options, within)
        return [(path, identity) for path, identity in zip(files, chosen, strict=True) if identity]

    def _sidecars(self, recording: Path, ending: str) -> Iterator[Path]:
        """The files that apply to a recording by BIDS's rule of inheritance, the most general first."""
        for folder in reversed([f for f in recording.parents if f.is_relative_to(self.root)]):
            for path in sorted(
                [*folder.glob(ending), *folder.glob(f"*_{ending}")], key=lambda p: len(p.name)
            ):
                if {item for item in entities(path).items() if item[0] != "space"} <= entities(
                    recording
                ).items():
                    yield path

    def _table(self, recording: Path, ending: str, column: str) -> list[Row]:
        return rows_of([None, *self._sidecars(recording, ending)][-1], column)

    def _fields(self, recording: Path, ending: str) -> dict[str, Any]:
        return {
            key: value for file in self._sidecars(recording, ending) for key, value in _json(file).items()
        }

    def _montage(self, recording: Path) -> mne.channels.DigMontage | None:
        if not (rows := self._table(recording, "electrodes.tsv", "name")):
            return None
        own = rows[0].path.with_name(rows[0].path.name.replace("electrodes.tsv", "coordsystem.json"))
        system = _json(own) if own.is_file() else self._fields(recording, "coordsystem.json")
        space = str(system.get("EEGCoordinateSystem", entities(rows[0].path).get("space", "")))
        marks = system.get("AnatomicalLandmarkCoordinates") or system.get("FiducialsCoordinates") or {}
        marks = {name.upper()[:3]: at for name, at in marks.items()} if isinstance(marks, dict) else {}
        positions = {
            row["name"]: [row.number(axis) if row.has_number(axis) else np.nan for axis in "xyz"]
            for row in rows
        }
        nose_first = False if space.casefold() == "captrak" else bool(_NOSE_FIRST.fullmatch(space)) or None
        landmarks = [marks[name] for name in ("NAS", "LPA", "RPA") if name in marks]
        # Only another frame needs its landmarks, and they help only if they are given in that frame.
        is_same_frame = (
            system.get("AnatomicalLandmarkCoordinateSystem", space) == space and len(landmarks) == 3
        )
        return montage_of(
            positions,
            nose_first=nose_first,
            landmarks=landmarks if is_same_frame and nose_first is None else (),
        )

    def read(self, path: Path) -> Unchecked:
        sidecar = self._fields(path, "eeg.json")
        found = _with_channels(
            read_vendor_file(path, self._options), self._table(path, "channels.tsv", "name")
        )
        mains, stated = sidecar.get("PowerLineFrequency"), sidecar.get("SamplingFrequency")
        if isinstance(stated, int | float) and abs(stated / found.sfreq - 1) > 0.001:
            said = f"The sidecar of {path.name} states {stated:g} Hz. The file's own {found.sfreq:g} Hz are taken."
            found = found.noting(warnings=[said])
        found = replace(
            found,
            details={"format": f"BIDS ({found.details['format']})", "entities": entities(path)},
            montage=self._montage(path) or found.montage,
            mains_hz=mains if mains in (50, 60) else found.mains_hz,
            simulated=sidecar.get("Simulated") is True,
            sidecar=sidecar,
            event_columns={own_name(name): said for name, said in self._fields(path, "events.json").items()},
        )
        rows = as_typed(self._table(path, "events.tsv", "onset"))
        return self._events.added_to(found, rows) if rows else found
