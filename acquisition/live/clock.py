"""Numbers for the samples of a live stream, and times for its markers, from stamps that may jitter."""

import math
import statistics
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from acquisition.alignment.dropouts import RESET_S
from acquisition.alignment.timeline import LONGEST_GAP_S

# Stamps that fall behind and catch up within this were only delivered late.
_CATCH_UP_S = 0.25
_LONGEST_HOLD_S, _STEP_S = 10.0, 0.25
_MARK_EVERY_S, _RECENT_MARKS, _KEPT_MARKS = 0.02, 100, 50_000
# Until the stamps' own jitter is known.
_FIRST_S, _FIRST_TOLERANCE_S = 1.0, 0.05


@dataclass(frozen=True)
class Samples:
    """(channels, samples) from sample `start`. Lost samples are counted."""

    start: int
    volts: np.ndarray


class SampleClock:
    """Times are seconds from the first sample at the nominal rate, as in a study. `end` is the next sample."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self.end, self.newest = sfreq, 0, -math.inf
        # For each few samples: their last stamp, and the stamp of sample zero that the least late one implies.
        self._stamps: list[float] = []
        self._origins: list[float] = []
        self._held: tuple[np.ndarray, np.ndarray] | None = None

    def place(self, volts: np.ndarray, stamps: np.ndarray, *, last: bool = False) -> list[Samples]:
        """Samples that seem to follow a gap are held back until that is certain, or until a `last` call."""
        if self._held:
            volts, stamps = np.hstack([self._held[0], volts]), np.concatenate([self._held[1], stamps])
        placed = []
        while len(stamps) and (n_samples := self._next_run(stamps, last)):
            placed.append(Samples(self.end, volts[:, :n_samples]))
            self._mark(stamps[:n_samples])
            volts, stamps = volts[:, n_samples:], stamps[n_samples:]
        self._held = (volts, stamps) if len(stamps) else None
        return placed

    def time_of(self, stamp: float) -> float:
        """To the microsecond, as an events table has it."""
        index = bisect_left(self._stamps, stamp)
        near = self._origins[max(index - _RECENT_MARKS // 2, 0) : index + _RECENT_MARKS // 2]
        return round(stamp - statistics.median(near), 6)

    def stamp_of(self, time_s: float) -> float:
        return time_s + statistics.median(self._origins[-_RECENT_MARKS:])

    def _implied(self, stamps: np.ndarray) -> np.ndarray:
        return stamps - (self.end + np.arange(len(stamps))) / self._sfreq

    def _next_run(self, stamps: np.ndarray, last: bool) -> int:
        """How many samples follow each other from the first on. It moves `end` over a gap before them."""
        if stamps[0] < self.newest - RESET_S:
            self._restart(1)
        step = stamps[: math.ceil(_STEP_S * self._sfreq)]
        implied = self._implied(step)
        recent = self._origins[-_RECENT_MARKS:] or [implied[0]]
        expected, tolerance = statistics.median(recent), 0.6 / self._sfreq + 3 * (max(recent) - min(recent))
        if not self._stamps or self.newest - self._stamps[0] < _FIRST_S:
            tolerance += _FIRST_TOLERANCE_S
        is_odd = (implied - expected > tolerance) | (np.diff(step, prepend=step[0]) < -RESET_S)
        if not is_odd[0]:
            return int(is_odd.argmax()) or len(step)
        is_later = stamps > stamps[0] + _CATCH_UP_S
        if not (is_later.any() or last or len(stamps) > _LONGEST_HOLD_S * self._sfreq):
            return 0
        n_doubtful = int(is_later.argmax()) or len(stamps)
        if (late_s := self._implied(stamps[:n_doubtful]).min() - expected) <= tolerance:
            return n_doubtful
        if late_s > LONGEST_GAP_S:
            self._restart(round(LONGEST_GAP_S * self._sfreq))
        else:
            self.end += round(late_s * self._sfreq)
        return self._next_run(stamps, last)

    def _restart(self, n_lost: int) -> None:
        """The sender's clock was reset, so the earlier stamps say nothing of the later."""
        self.end, self.newest, self._stamps, self._origins = self.end + n_lost, -math.inf, [], []

    def _mark(self, stamps: np.ndarray) -> None:
        origin = float(self._implied(stamps).min())
        self.end, self.newest = self.end + len(stamps), float(stamps[-1])
        if self._stamps and self.newest < self._stamps[-1] + _MARK_EVERY_S:
            self._origins[-1] = min(self._origins[-1], origin)
            return
        self._stamps.append(self.newest)
        self._origins.append(origin)
        if len(self._stamps) > 2 * _KEPT_MARKS:
            del self._stamps[:_KEPT_MARKS], self._origins[:_KEPT_MARKS]
