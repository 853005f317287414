"""When a converter really takes each block, from the unsteady times that its driver reports."""

import statistics
from collections import deque
from itertools import islice

import numpy as np

# Reports that never become steady are taken as they are after this long.
LONGEST_SETTLING_S = 15.0
# On a busy computer, reports stray by 10 ms or so and come back within seconds, though no sample was lost.
# So a slip that the driver keeps quiet about must be larger than that, or last longer.
_LARGE_SLIP_S, _SLIP_S, _LASTING_READINGS = 0.02, 0.004, 32
# Blocks come in bursts, and a driver may misreport part of each. The recent blocks span several bursts.
_RECENT_BLOCKS, _SLIP_BLOCKS, _READING_S = 51, 15, 0.25
_STEADY_READINGS, _STEADY_S = 8, 0.0003
_HISTORY_READINGS, _CALM_READINGS = 480, 13
# Over less than this, a slope is more likely the driver's wander than the crystal's drift.
_DRIFT_SPAN_S = 20.0


def _calmer_half(times: np.ndarray, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reports stray more to one side than to the other, so even their median is off while they move."""
    if len(origins) <= 2 * _CALM_READINGS:
        return times, origins
    padded = np.pad(origins, _CALM_READINGS // 2, "symmetric")
    unrest = np.ptp(np.lib.stride_tricks.sliding_window_view(padded, _CALM_READINGS), axis=1)
    is_calm = unrest <= max(np.median(unrest), 2 * np.quantile(unrest, 0.1), _STEADY_S / 2)
    return times[is_calm], origins[is_calm]


class ConverterClock:
    """A converter ticks evenly. Its reported times jitter, and can be milliseconds off for many seconds.

    So stamps follow a robust line through the last two minutes of reports, once these have been steady.
    `n_slips` counts the times that samples were lost, whether or not the driver said so.
    """

    def __init__(self, rate: int, steady_s: float = _STEADY_S) -> None:
        self._rate, self._steady_s, self._n_samples = rate, steady_s, 0
        # An origin is the time of the stream's first sample, as one report implies it.
        self._recent: deque[float] = deque(maxlen=_RECENT_BLOCKS)
        self._readings: deque[tuple[float, float]] = deque(maxlen=_HISTORY_READINGS)
        self._origin = self._drift = self._slipped_at_s = 0.0
        self.is_steady, self.n_slips = False, 0

    def stamp(self, reported: float, n_samples: int, *, slipped: bool) -> float:
        """The time of a block's first sample. After a slip, the earlier blocks say nothing of it."""
        elapsed_s = self._n_samples / self._rate
        self._n_samples += n_samples
        self._recent.append(reported - elapsed_s)
        latest = list(self._recent)[-1 if slipped else -_SLIP_BLOCKS :]
        if slipped or self._has_left_the_line(latest, elapsed_s):
            self._recent = deque(latest, maxlen=_RECENT_BLOCKS)
            self._readings.clear()
            self.is_steady, self._slipped_at_s = False, elapsed_s
            self.n_slips += 1
        recent = statistics.median(self._recent)
        if not self._readings or elapsed_s - self._readings[-1][0] >= _READING_S:
            self._read(elapsed_s, recent)
        if not self.is_steady:
            self._origin, self._drift = recent, 0.0
        return self._origin + (1 + self._drift) * elapsed_s

    def _has_left_the_line(self, latest: list[float], elapsed_s: float) -> bool:
        lasting = [origin for _, origin in islice(reversed(self._readings), _LASTING_READINGS)]
        return (len(latest) > 1 and self._are_off_the_line(latest, elapsed_s, _LARGE_SLIP_S)) or (
            len(lasting) == _LASTING_READINGS and self._are_off_the_line(lasting, elapsed_s, _SLIP_S)
        )

    def _are_off_the_line(self, origins: list[float], elapsed_s: float, most_s: float) -> bool:
        """All of them, and to one side."""
        return not min(origins) - most_s <= self._origin + self._drift * elapsed_s <= max(origins) + most_s

    def _read(self, elapsed_s: float, origin: float) -> None:
        if not self.is_steady and len(self._readings) == _STEADY_READINGS:
            self._readings.popleft()
        self._readings.append((elapsed_s, origin))
        times, origins = np.array(self._readings).T
        has_waited = elapsed_s - self._slipped_at_s > LONGEST_SETTLING_S
        self.is_steady |= len(origins) == _STEADY_READINGS and bool(
            np.ptp(origins) < self._steady_s or has_waited
        )
        # The line waits while reports are far from it, or it would bend towards a slip and hide it.
        if self.is_steady and not self._are_off_the_line([origin], elapsed_s, _SLIP_S):
            times, origins = _calmer_half(times, origins)
            half, span_s = len(times) // 2, times[-1] - times[0]
            slope = np.median((origins[half:] - origins[:-half]) / (times[half:] - times[:-half]))
            self._drift = float(slope / (1 + (_DRIFT_SPAN_S / span_s) ** 4))
            self._origin = float(np.median(origins - self._drift * times))
