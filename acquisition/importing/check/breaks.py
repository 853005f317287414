"""Every pause, restart and dropout becomes a gap, whose length is known, or else a seam."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acquisition.alignment.counters import lost_by_counter
from acquisition.channel_types import VOLTAGE_TYPES, Role, type_of
from acquisition.importing.draft import Unchecked
from acquisition.lazy import lazy_array, whole_channels
from studyio.errors import UserError
from studyio.events import GAP, JOIN, Event
from studyio.phrases import counted, some

MAX_RECORDING_S = 48 * 3600
Span = tuple[int, int]

_SEAM = re.compile(
    r"new segment(/.*)?|(edge )?boundary|amplifier (dis|re)connected|(comment/)?buffer overflow"
)
_GAPS = (GAP.casefold(), "bad_disconnection")
_BLOCK_VALUES = 2**21
# Beyond this a value is damage, and would overflow the study's 32-bit floats.
_LARGEST_VALUE = 1e20
_FROZEN_S, _INTERPOLATED_S = 0.1, 0.02


def is_break(event: Event) -> bool:
    """In the words of any recording program."""
    text = event.trial_type.casefold()
    return text in _GAPS or bool(_SEAM.fullmatch(text))


def _sample(time_s: float, sfreq: float) -> int:
    """EEGLAB and MNE put a break half a sample before the first one after it."""
    return int(np.floor(time_s * sfreq + 0.51))


def _break_spans(found: Unchecked) -> list[Span]:
    return sorted(
        (start := _sample(e.onset, found.sfreq), start + round(e.duration * found.sfreq))
        for e in found.events
        if e.trial_type in (GAP, JOIN)
    )


def _as_events(spans: Sequence[Span], sfreq: float) -> list[Event]:
    return [
        Event(start / sfreq, (stop - start) / sfreq, GAP if stop > start else JOIN) for start, stop in spans
    ]


def check_length(n_samples: int, sfreq: float) -> None:
    if n_samples / sfreq > MAX_RECORDING_S:
        raise UserError(
            f"The EEG would last {n_samples / sfreq / 3600:,.0f} hours at {sfreq:g} Hz, "
            f"and the limit is {MAX_RECORDING_S // 3600}. If the rate is wrong, give --sfreq."
        )


def with_named_breaks(found: Unchecked) -> Unchecked:
    """The breaks that the file's own events name, under our names and on whole samples."""
    n_samples, spans = found.signal.shape[1], set()
    check_length(n_samples, found.sfreq)
    for event in filter(is_break, found.events):
        start = _sample(event.onset, found.sfreq)
        stop = start + (round(event.duration * found.sfreq) if event.trial_type.casefold() in _GAPS else 0)
        if stop > 0 and start < n_samples:
            spans.add((max(start, 0), min(stop, n_samples)))
    others = [event for event in found.events if not is_break(event)]
    return replace(found, events=[*_as_events(sorted(spans), found.sfreq), *others])


def unbroken_spans(found: Unchecked) -> list[Span]:
    spans, position = [], 0
    for start, stop in [*_break_spans(found), (found.signal.shape[1],) * 2]:
        spans += [(position, start)] if start > position else []
        position = max(position, stop)
    return spans


def unbroken_blocks(found: Unchecked, count: int = 20) -> list[np.ndarray]:
    """Up to `count` blocks of up to a second, from all through the recording. None spans a break."""
    length = max(round(found.sfreq), 2)
    spans = [
        (start, min(start + length, stop))
        for first, stop in unbroken_spans(found)
        for start in range(first, max(stop - length, first) + 1, length)
    ] or [(0, found.signal.shape[1])]
    chosen = np.unique(np.linspace(0, len(spans) - 1, count).astype(int))
    return [found.signal[:, slice(*spans[index])] for index in chosen]


def in_gaps(found: Unchecked) -> np.ndarray:
    mask = np.zeros(found.signal.shape[1], bool)
    for start, stop in _break_spans(found):
        mask[start:stop] = True
    return mask


def _runs(mask: np.ndarray, least: float = 1) -> list[Span]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges.tolist() if stop - start >= least]


def _scanned(signal: np.ndarray, is_eeg: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples that are no numbers, those that repeat the one before, and the channels with NaN of their own."""
    lost, frozen = np.zeros((2, signal.shape[1]), bool)
    spoilt, step = np.zeros(signal.shape[0], bool), max(_BLOCK_VALUES // signal.shape[0], 1)
    for start in range(0, signal.shape[1], step):
        block = signal[:, (first := max(start - 1, 0)) : start + step]
        frozen[first + 1 : start + step] = (block[:, 1:] == block[:, :-1])[is_eeg].all(axis=0)
        if not (block.min() > -_LARGEST_VALUE and block.max() < _LARGEST_VALUE):
            unusable = ~(np.abs(block) < _LARGEST_VALUE)
            lost[first : start + step] = everywhere = unusable[is_eeg].mean(axis=0) > 0.5
            spoilt |= unusable[:, ~everywhere].any(axis=1)
    return lost, frozen, spoilt


def _with_lost_values(found: Unchecked, types: np.ndarray) -> Unchecked:
    """Programs write NaN, zeros or the last value for lost samples. A channel with NaN of its own is bad."""
    signal, known = found.signal, in_gaps(found)
    lost, frozen, spoilt = _scanned(signal, types == "eeg")
    missing = lost.copy()
    # Trials are often padded to one length, and a single electrode may rest at its limit.
    if not found.is_epoched and (types == "eeg").sum() > 1 and frozen[~known].sum() < (~known).sum() / 2:
        for start, stop in _runs(frozen, max(_FROZEN_S * found.sfreq, 10)):
            missing[start - (not signal[:, start : start + 1][types == "eeg"].any()) : stop] = True
    found = replace(found, events=[*found.events, *_as_events(_runs(missing & ~known), found.sfreq)])
    if not (lost.any() or spoilt.any()):
        return found

    def read(start: int, stop: int) -> np.ndarray:
        block = signal[:, start:stop]
        # A marker may fall on a lost sample.
        return np.where(
            (np.abs(block) < _LARGEST_VALUE) & ~np.outer(types != "stim", lost[start:stop]), block, 0.0
        )

    bad = [found.channels[row].label for row in np.flatnonzero(spoilt & np.isin(types, VOLTAGE_TYPES))]
    said = [f"Values that are no numbers are set to zero in {', '.join(bad)}, marked bad."] if bad else []
    return replace(found, signal=lazy_array(signal.shape, read), bads=[*found.bads, *bad]).noting(
        warnings=said
    )


def _with_counter(found: Unchecked, name: str, counter: np.ndarray) -> Unchecked:
    """Events and sound are on their samples already, so a loss that only the counter shows is a seam."""
    present = np.flatnonzero(~in_gaps(found))
    if (lost := lost_by_counter(counter[present])) is None:
        return found
    # Stamps find a dropout only to within a few samples.
    marked = np.array([edge for span in _break_spans(found) for edge in span])
    seams = [at for at in present[lost != 0].tolist() if not (np.abs(marked - at) <= 2).any()]
    times = some((f"{at / found.sfreq:.1f}" for at in seams), 6)
    said = (
        [f"The counter '{name}' skips at {times} s. Samples were lost there, so each is a seam."]
        if seams
        else []
    )
    seamed = replace(found, events=[*found.events, *_as_events([(at, at) for at in seams], found.sfreq)])
    return seamed.noting(warnings=said)


def _with_interpolation(found: Unchecked, flags: np.ndarray) -> Unchecked:
    """Emotiv's program makes up the samples that it did not receive, and flags them."""
    if not (made_up := (flags > 0.5) & ~in_gaps(found)).any():
        return found
    gaps = _as_events(_runs(made_up, _INTERPOLATED_S * found.sfreq), found.sfreq)
    said = (
        f"The recording program interpolated {counted(int(made_up.sum()), 'lost sample')}. "
        f"Those in runs of {_INTERPOLATED_S * 1e3:g} ms or more make {counted(len(gaps), 'gap')}."
    )
    return replace(found, events=[*found.events, *gaps]).noting(warnings=[said])


def with_breaks(found: Unchecked, roles: Sequence[Role]) -> Unchecked:
    """The breaks that the values show."""
    found = _with_lost_values(found, np.array([type_of(role) for role in roles]))
    rows = [row for row, role in enumerate(roles) if role in ("counter", "interpolated")]
    for row, values in zip(rows, whole_channels(found.signal, rows), strict=True):
        values = values * found.channels[row].scaling_factor
        if roles[row] == "counter":
            found = _with_counter(found, found.channels[row].label, values)
        else:
            found = _with_interpolation(found, values)
    return found
