"""Resampling sound onto the EEG's clock, so that one onset in seconds cuts both."""

from collections.abc import Sequence

import numpy as np
import soxr

from acquisition.alignment.timeline import Clock
from acquisition.lazy import Spool, lazy_array

_PIECE = 2**18
_MARGIN = 256


def _padded(sound: np.ndarray, start: int, stop: int) -> np.ndarray:
    samples = np.zeros(stop - start, np.float32)
    first, last = max(start, 0), min(stop, len(sound))
    if last > first:
        samples[first - start : last - start] = sound[first:last]
    return samples


def _stretched(sound: np.ndarray, start: int, stop: int, length: int) -> np.ndarray:
    """Samples `start` to `stop` as `length` samples. Margins keep the filter's edges out of the result."""
    if stop - start == length:
        return _padded(sound, start, stop)
    # No clock is this far off: the piece lies in a gap that was shortened, or across a reset.
    if not length / 2 < stop - start < 2 * length or stop <= 0 or start >= len(sound):
        return np.zeros(length, np.float32)
    resampled = soxr.resample(_padded(sound, start - _MARGIN, stop + _MARGIN), stop - start, length)
    skip = round(_MARGIN * length / (stop - start))
    return resampled[skip : skip + length]


def warped(sound: np.ndarray, knots: np.ndarray, source_knots: np.ndarray, length: int) -> np.ndarray:
    """`length` samples, read lazily, of which sample `knots[i]` is `source_knots[i]` of the sound.

    The knots span the result. Where the sound has not begun or has ended, the result is silent.
    """
    inner = np.clip(np.round(knots), 0, length)
    edges = np.unique(np.r_[np.arange(0, length, _PIECE), inner, length]).astype(int)
    sources = np.round(np.interp(edges, knots, source_knots)).astype(int).tolist()

    # Voice detection, the study and the report each read the sound: it is resampled once, and kept.
    kept, kept_at = Spool("f4", 1), dict[int, int]()

    def part(index: int, start: int, stop: int) -> np.ndarray:
        first, last = int(edges[index]), int(edges[index + 1])
        if index not in kept_at:
            kept_at[index] = kept.n_rows - first
            kept.append(_stretched(sound, sources[index], sources[index + 1], last - first))
        return kept.read(kept_at[index] + max(start, first), kept_at[index] + min(stop, last))[:, 0]

    def read(start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(edges, [start, stop - 1], side="right") - 1
        return np.concatenate([part(index, start, stop) for index in range(first, last + 1)])

    return lazy_array((length,), read)


def on_eeg_clock(
    sound: np.ndarray, clocks: Sequence[tuple[Clock, Clock]], per_eeg_sample: float, n_eeg_samples: int
) -> np.ndarray:
    """`clocks` pair the EEG's with the sound's; `per_eeg_sample` is the ratio of their nominal rates."""
    knots, source_knots = [], []
    for eeg, own in clocks:
        bends = np.clip(eeg.position_at(own.times), eeg.positions[0], eeg.positions[-1])
        end = eeg.positions[-1] + (1 if eeg is clocks[-1][0] else 0)
        positions = np.unique(np.r_[eeg.positions, bends, end])
        knots.append(positions * per_eeg_sample)
        source_knots.append(own.position_at(eeg.time_at(positions)))
    length = round(n_eeg_samples * per_eeg_sample)
    return warped(sound, np.concatenate(knots), np.concatenate(source_knots), length)
