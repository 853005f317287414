"""A regular stream's time line: its samples in order, with room left for those that were lost."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from acquisition.alignment.dropouts import RESET_S, find_steps, in_backlog, steady_period
from acquisition.alignment.fitting import ClockFit, block_medians, extended, fit_clock
from acquisition.lazy import lazy_array

LONGEST_GAP_S = 3600.0
_LEAST_GAP_S = 0.0015
# A sound card's stamps step by a millisecond or two without any loss.
_LEAST_SOUND_GAP_S = 0.004
_STRAY_S, _STRAY_DISTANCE_S = 1.0, 600.0


@dataclass(frozen=True)
class Segment:
    """Samples `start` to `stop` of the stream, which lie on the time line from `position`."""

    start: int
    stop: int
    position: int

    @property
    def end(self) -> int:
        return self.position + self.stop - self.start


@dataclass(frozen=True)
class Clock:
    """Between positions on the time line and seconds on the recorder's clock, while that runs forward."""

    positions: np.ndarray
    times: np.ndarray
    period_s: float

    def position_at(self, times: np.ndarray) -> np.ndarray:
        return extended(times, self.times, self.positions, 1 / self.period_s)

    def time_at(self, positions: np.ndarray) -> np.ndarray:
        return extended(positions, self.positions, self.times, self.period_s)


@dataclass(frozen=True)
class Timeline:
    """`clocks` has more than one item only where the stamps were reset and no clock offset explains it."""

    segments: list[Segment]
    clocks: list[Clock]
    measured_sfreq: float
    jitter_s: float
    n_late: int
    n_steps_back: int
    n_shortened_gaps: int

    @property
    def length(self) -> int:
        return self.segments[-1].end

    @property
    def gaps(self) -> list[tuple[int, int]]:
        return gaps_between(self.segments)


def laid_out(signal: np.ndarray, segments: Sequence[Segment]) -> np.ndarray:
    """(channels, positions) of (channels, samples), with zeros in the gaps, read lazily."""
    ends, dtype = np.array([segment.end for segment in segments]), signal[:, :1].dtype

    def read(start: int, stop: int) -> np.ndarray:
        rows = np.zeros((stop - start, signal.shape[0]), dtype)
        for segment in segments[int(np.searchsorted(ends, start, side="right")) :]:
            if segment.position >= stop:
                break
            first, last = max(start, segment.position), min(stop, segment.end)
            shift = segment.start - segment.position
            rows[first - start : last - start] = signal[:, first + shift : last + shift].T
        return rows.T

    return lazy_array((signal.shape[0], segments[-1].end), read)


def gaps_between(segments: Sequence[Segment]) -> list[tuple[int, int]]:
    return [(a.end, b.position) for a, b in pairwise(segments) if b.position > a.end]


def _fitted(times: np.ndarray, bounds: list[int], period_s: float) -> tuple[ClockFit, float]:
    """The stamps' lag against the seconds that `period_s` counts, with one level for each segment.

    Also gives the standard deviation of the slow wander that the fit leaves.
    """
    counted = np.arange(len(times)) * period_s
    lag = (times - times[0]) - counted
    size = max(1, min(round(0.25 / period_s), len(times) // 40))
    blocks = [block_medians(counted[a:b], lag[a:b], size) for a, b in pairwise(bounds)]
    blocks = [(x[kept := ~in_backlog(y, size * period_s)], y[kept]) for x, y in blocks]
    groups = np.repeat(np.arange(len(blocks)), [len(x) for x, _ in blocks])
    x, y = (np.concatenate(axis) for axis in zip(*blocks, strict=True))
    fit = fit_clock(x, y, groups)
    return fit, 1.48 * float(np.median(np.abs(y - fit.at(x, groups))))


def _without_strays(times: np.ndarray, bounds: list[int], period_s: float) -> list[int]:
    """The segments to keep. A moment's samples that are stamped far from all others have damaged stamps."""
    kept = list(range(len(bounds) - 1))
    for end, inner in ((0, 1), (-1, -2)):
        while len(kept) > 1:
            start, stop = bounds[kept[end]], bounds[kept[end] + 1]
            border = bounds[max(kept[end], kept[inner])]
            is_far = abs(times[border] - times[border - 1]) > _STRAY_DISTANCE_S
            if (stop - start) * period_s > _STRAY_S or not is_far:
                break
            kept.pop(end)
    return kept


def build_timeline(times: np.ndarray, n_samples: int, sfreq: float, stride: int = 1) -> Timeline:
    """`times[i]` is the stamp of sample `i * stride`, on the recorder's clock and not smoothed."""
    period_s, jitter_s = steady_period(times, stride / sfreq)
    least_s = max(0.7 * period_s, _LEAST_SOUND_GAP_S if stride > 1 else _LEAST_GAP_S)
    bounds = [0, *find_steps(times, period_s, jitter_s, least_s), len(times)]
    # A first fit gives a far better rate than the median did, and shows how large a step is mere wander.
    fit, wander_s = _fitted(times, bounds, period_s)
    period_s *= float(np.clip(1 + fit.slope, 0.5, 2))
    bounds = [0, *find_steps(times, period_s, max(jitter_s, wander_s), least_s), len(times)]
    fit, _ = _fitted(times, bounds, period_s)
    sample_s = period_s * float(np.clip(1 + fit.slope, 0.5, 2)) / stride

    segments: list[Segment] = []
    parts: list[list[np.ndarray]] = [[]]
    n_late = n_steps_back = n_shortened = 0
    for group in _without_strays(times, bounds, period_s):
        first, last = bounds[group], bounds[group + 1]
        start, stop = first * stride, min(last * stride, n_samples)
        bends = np.round(fit.knots / period_s * stride)
        samples = np.unique([start, *bends[(bends > start) & (bends < stop - 1)], stop - 1])
        counted = samples / stride * period_s
        knot_times = times[0] + counted + fit.at(counted, group)
        position = 0
        if segments:
            missing_s = knot_times[0] - parts[-1][-1][-1, 1] - sample_s
            position = segments[-1].end + round(float(np.clip(missing_s, 0, LONGEST_GAP_S)) / sample_s)
            n_shortened += missing_s > LONGEST_GAP_S
            n_steps_back += -RESET_S <= missing_s < -least_s
            if missing_s < -RESET_S:
                parts.append([])
        segments.append(Segment(start, stop, position))
        parts[-1].append(np.column_stack([samples - start + position, knot_times]))
        lateness = times[first:last] - np.interp(np.arange(first, last) * stride, samples, knot_times)
        n_late += int((lateness > max(least_s, 6 * jitter_s, 0.02)).sum()) * stride
    knots = map(np.concatenate, parts)
    clocks = [Clock(part[:, 0], np.maximum.accumulate(part[:, 1]), sample_s) for part in knots]
    return Timeline(segments, clocks, 1 / sample_s, jitter_s, n_late, int(n_steps_back), int(n_shortened))
