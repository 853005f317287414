"""The two unrelated formats that end in `.cnt`: Neuroscan's and ANT Neuro's."""

from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np

from acquisition.importing.readers.opened import Opened, annotations_of
from acquisition.lazy import raw_signal, spread_blocks
from acquisition.units import typical_amplitude
from studyio.errors import UserError
from studyio.events import JOIN, Event
from studyio.text import read_text

_LARGEST_EEG_VOLTS = 0.02
_ANT_COMPANIONS = (".evt", ".seg", ".sen", ".trg")


def is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def open_neuroscan(path: Path, bits: int | None) -> Opened:
    """The header does not give the integer width. Two 16-bit samples read as one are 65,536 times too big."""
    assumed = []
    if not bits:
        try:
            wide = mne.io.read_raw_cnt(path, data_format="int32")
            amplitude = typical_amplitude(spread_blocks(raw_signal(wide), round(wide.info["sfreq"]), 10))
        except (ValueError, RuntimeError):
            amplitude = np.inf
        bits = 32 if amplitude < _LARGEST_EEG_VOLTS else 16
        assumed = [f"By their size, the samples are {bits}-bit integers; --cnt-bits sets the width."]
    raw = mne.io.read_raw_cnt(path, data_format=f"int{bits}")
    return Opened.in_one_unit(raw, annotations_of(raw), "uV", assumed=assumed)


def _ant_seams(path: Path, raw: mne.io.BaseRaw) -> list[Event]:
    """The `.seg` file has a line for each segment after the first, which ends in its number of samples."""
    lines = [line.split() for line in read_text(path).split("\n")] if path.is_file() else []
    lengths = [
        int(cells[2]) for cells in lines if len(cells) == 3 and cells[2].isdigit() and "=" not in cells
    ]
    if sum(lengths) > raw.n_times:
        raise UserError(f"{path} lists more samples than the recording has. Check that they belong together.")
    starts = raw.n_times - np.cumsum(lengths[::-1], dtype=int)
    return [Event(start / raw.info["sfreq"], 0.0, JOIN) for start in starts.tolist()]


def _read_ant(path: Path) -> mne.io.BaseRaw:
    """ANT's library ends the whole process on a file that is cut short, or that has no date of birth."""
    from antio.libeep import InputCNT

    with path.open("rb") as file:
        width = 8 if file.read(4) == b"RF64" else 4
        if not 0 < int.from_bytes(file.read(width), "little") <= path.stat().st_size:
            raise UserError(f"{path} is cut short, or was never closed. Copy or export it again.")
    with patch.object(InputCNT, "_get_date_of_birth", lambda _: None, create=True):
        return mne.io.read_raw_ant(path)


def open_ant(path: Path) -> Opened:
    raw = _read_ant(path)
    units = raw._raw_extras[0]["orig_ch_units"]
    events = annotations_of(raw)
    # Recording stops while impedances are measured.
    seams = [Event(event.onset, 0.0, JOIN) for event in events if event.trial_type == "impedance"]
    companions = [path.with_suffix(suffix) for suffix in _ANT_COMPANIONS]
    has_markers = events or any(file.is_file() for file in companions)
    return Opened(
        raw,
        [*events, *seams, *_ant_seams(path.with_suffix(".seg"), raw)],
        units,
        [1e-6 if unit in ("uv", "µv") else 1.0 for unit in units],
        companions=companions,
        warnings=[]
        if has_markers
        else [f"There are no markers. ANT keeps them in {path.stem}.evt, which is missing."],
    )
