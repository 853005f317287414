"""The unbroken segments of a recording: nothing may be filtered across a seam, a gap or a NaN."""

from itertools import pairwise

import mne
import numpy as np

from studyio.events import GAP, JOIN

Segment = tuple[int, int]
_CHUNK_VALUES = 2**22


def runs(mask: np.ndarray) -> list[Segment]:
    """(start, stop) of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def continuous_segments(raw: mne.io.BaseRaw, within: np.ndarray | None = None) -> list[Segment]:
    """Samples between seams and gaps, and only where the mask `within` is true."""
    sfreq = raw.info["sfreq"]
    present = np.ones(raw.n_times, dtype=bool) if within is None else within.copy()
    seams = set()
    for annotation in raw.annotations:
        onset_s, kind = annotation["onset"] - raw.first_time, annotation["description"].casefold()
        start, stop = (max(0, round(time * sfreq)) for time in (onset_s, onset_s + annotation["duration"]))
        if kind.startswith(GAP.casefold()):
            present[start:stop] = False
        if kind.startswith((GAP.casefold(), JOIN.casefold())):
            seams.add(start)
    return [
        segment
        for start, stop in runs(present)
        for segment in pairwise([start, *sorted(seam for seam in seams if start < seam < stop), stop])
    ]


def read_segment(raw: mne.io.BaseRaw, picks: list[int], start: int, stop: int) -> np.ndarray:
    """Float32 (channels, samples), read in chunks because MNE reads in double precision."""
    signal = np.empty((len(picks), stop - start), dtype=np.float32)
    step = _CHUNK_VALUES // len(raw.ch_names)
    for first in range(start, stop, step):
        last = min(first + step, stop)
        signal[:, first - start : last - start] = raw.get_data(picks, first, last, verbose="error")
    return signal
