"""BrainVision's three files, also after they were renamed or copied, and in any code page."""

import re
import shutil
import tempfile
from pathlib import Path

import mne

from acquisition.importing.readers.opened import Opened, foreign_data
from studyio.code_pages import decoded
from studyio.errors import UserError
from studyio.events import Event
from studyio.files import locate
from studyio.text import legacy_encoding, tidy


def _named(header: Path, key: str) -> Path | None:
    """A header may give the path that its file had on the recording computer."""
    line = re.search(rb"(?im)^" + key.encode() + rb"\s*=\s*(\S.*?)\s*$", header.read_bytes())
    if not line:
        return None
    names = (line[1].decode(page, "replace").replace("$b", header.stem) for page in ("utf-8", "cp1252"))
    paths = [locate(header.parent, part) for name in names for part in (name, re.split(r"[\\/]", name)[-1])]
    return next((path for path in paths if path.is_file()), paths[1])


def _companion(
    header: Path, key: str, suffixes: list[str], assumed: list[str], warnings: list[str]
) -> Path | None:
    """The file of the header's own name, before the one that it names: renaming leaves the old name inside."""
    named = _named(header, key)
    alike = (
        locate(header.parent, header.stem + suffix)
        for suffix in [*([named.suffix] if named else []), *suffixes]
    )
    own = next((path for path in alike if path.is_file() and path != header), None)
    if named and own and own != named:
        if named.is_file():
            warnings.append(
                f"{header.name} names {named.name}, another recording's file. Its own {own.name} is read."
            )
        else:
            assumed.append(
                f"{header.name} names {named.name}, which is missing. {own.name} is read in its place."
            )
    elif named and not own and key == "DataFile":
        warnings += foreign_data(header, named)
    return own or (named if named and named.is_file() else None)


def _markers(path: Path, sfreq: float) -> list[Event]:
    """MNE reads this file in the computer's own encoding, and drops markers that lie past the data."""
    data, events = path.read_bytes(), []
    text = decoded(data, "utf-8") or data.decode(legacy_encoding(data, path) if data else "ascii", "replace")
    for number, line in enumerate(re.split(r"\r?\n|\r", text), start=1):
        if entry := re.match(r"Mk\d+=(.*)", line):
            kind, name, position, size = [
                *(c.replace("\\1", ",").strip() for c in entry[1].split(",")),
                "",
                "",
                "",
            ][:4]
            if not re.fullmatch(r"-?\d+", position):
                raise UserError(
                    f"{path}, line {number}: the marker has no position. Correct or remove the line."
                )
            length = int(size) if size.isdigit() else 0
            events.append(Event((int(position) - 1) / sfreq, length / sfreq, tidy(f"{kind}/{name}")))
    return events


def _doubts(header: Path, data: Path, markers: Path | None, raw: mne.io.BaseRaw) -> list[str]:
    """Signs that the three files are not of one recording, or that the data is not whole."""
    doubts, points = [], re.search(rb"(?im)^DataPoints\s*=\s*(\d+)", header.read_bytes())
    meant = _named(markers, "DataFile") if markers else None
    if markers and meant and meant.is_file() and meant not in (data, _named(header, "DataFile")):
        doubts.append(
            f"{markers.name} was written for {meant.name}, and not for {data.name}. Check its markers."
        )
    is_binary = isinstance(raw._raw_extras[0]["fmt"], str)
    if (points and int(points[1]) != raw.n_times) or (is_binary and data.stat().st_size % len(raw.ch_names)):
        doubts.append(
            f"{data.name} has not the size that {header.name} gives. It is cut short, or another recording's."
        )
    return doubts


def open_brainvision(path: Path) -> Opened:
    assumed, warnings = list[str](), list[str]()
    data = _companion(path, "DataFile", [".eeg", ".dat"], assumed, warnings)
    markers = _companion(path, "MarkerFile", [".vmrk"], assumed, warnings)
    if data is None and (named := _named(path, "DataFile")):
        raise UserError(f"{path} needs its data, {named.name}, which is missing. Keep its files together.")
    overrides = {"marker_fname": False} | ({"data_fname": data.absolute()} if data else {})
    with tempfile.TemporaryDirectory() as folder:  # MNE wants the ending in small letters.
        raw = mne.io.read_raw_brainvision(
            shutil.copyfile(path, Path(folder) / "header.vhdr"), overrides=overrides
        )
    if markers is None and (named := _named(path, "MarkerFile")):
        warnings.append(
            f"The marker file {named.name} is missing, so there are no markers, and pauses cannot be seen."
        )
    return Opened(
        raw,
        _markers(markers, raw.info["sfreq"]) if markers else [],
        [raw._orig_units.get(name, "") for name in raw.ch_names],
        [channel["range"] for channel in raw.info["chs"]],
        companions=[markers] if markers else [],
        assumed=assumed,
        warnings=[*warnings, *(_doubts(path, data, markers, raw) if data else [])],
    )
