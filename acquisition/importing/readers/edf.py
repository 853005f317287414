"""EDF and BDF. MNE lays their records end to end, though EDF+ gives each one its own time."""

import re
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from acquisition.alignment.timeline import LONGEST_GAP_S, Segment, gaps_between, laid_out
from acquisition.importing.readers.opened import Opened, annotations_of
from acquisition.lazy import raw_signal
from studyio.errors import UserError
from studyio.events import GAP, Event
from studyio.text import tidy

# A time-stamped annotation list: onset, duration and texts. A record's first gives that record's time.
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")
_KIND_AT = 192


def _annotation_lists(path: Path, raw: mne.io.BaseRaw) -> list[list[tuple[bytes, bytes, bytes]]]:
    """For each record."""
    header = raw._raw_extras[0]
    edges = np.r_[0, np.cumsum(header["n_samps"])] * header["dtype_byte"]
    records: list[list[tuple[bytes, bytes, bytes]]] = []
    with path.open("rb") as file:
        for record in range(header["n_records"] if len(header["tal_idx"]) else 0):
            records.append([])
            for channel in header["tal_idx"]:
                file.seek(header["data_offset"] + record * int(edges[-1]) + int(edges[channel]))
                records[-1] += _LIST.findall(file.read(int(edges[channel + 1] - edges[channel])) + b"\0")
    return records


def _segments(starts_s: np.ndarray, per_record: int, sfreq: float) -> list[Segment]:
    missing = np.minimum(
        np.round(np.diff(starts_s) * sfreq) - per_record, round(LONGEST_GAP_S * sfreq)
    ).astype(int)
    # One sample either way is the rounding of the times.
    missing = np.r_[0, np.where(missing > 1, missing, 0)]
    edges, shifts = [0, *np.flatnonzero(missing).tolist(), len(starts_s)], np.cumsum(missing)
    return [
        Segment(a * per_record, b * per_record, a * per_record + int(shifts[a])) for a, b in pairwise(edges)
    ]


def _with_gaps(path: Path, raw: mne.io.BaseRaw, encoding: str) -> tuple[np.ndarray | None, list[Event]]:
    records, sfreq = _annotation_lists(path, raw), raw.info["sfreq"]
    starts_s = np.array([float(lists[0][0]) if lists else np.nan for lists in records])
    per_record = raw.n_times // max(len(records), 1)
    if not (np.diff(starts_s) * sfreq > per_record - 2).all():
        with path.open("rb") as file:
            if b"DF+D" in file.read(_KIND_AT + 5)[_KIND_AT:]:
                raise UserError(
                    f"{path} is discontinuous, and its records' times are missing or out of order. Export it again."
                )
        return None, annotations_of(raw)
    if not records or len(segments := _segments(starts_s, per_record, sfreq)) == 1:
        return None, annotations_of(raw)
    gaps = gaps_between(segments)
    events = [Event(start / sfreq, (stop - start) / sfreq, GAP) for start, stop in gaps]
    begins_s = starts_s[[segment.start // per_record for segment in segments]]
    for onset, duration, texts in (each for lists in records for each in lists):
        index = max(int(np.searchsorted(begins_s, float(onset) + 0.5 / sfreq)) - 1, 0)
        time_s = segments[index].position / sfreq + float(onset) - begins_s[index]
        time_s = min(time_s, (gaps[index][1] - 1) / sfreq) if index < len(gaps) else time_s
        names = (tidy(text.decode(encoding, "replace")) for text in texts.split(b"\x14"))
        events += [Event(time_s, float(duration or 0), name) for name in names if name]
    return laid_out(raw_signal(raw), segments), events


def open_edf(path: Path) -> Opened:
    read = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    encoding, assumed = "utf8", []
    try:
        raw = read(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = read(path, encoding=(encoding := "latin1"))
        assumed = ["The annotations are not UTF-8, and are read as Latin-1."]
    signal, events = _with_gaps(path, raw, encoding)
    units = [raw._orig_units.get(name, "") for name in raw.ch_names]
    return Opened(raw, events, units, np.asarray(raw._raw_extras[0]["units"], float), signal, assumed=assumed)
