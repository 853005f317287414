"""From a sender's clock to the recorder's, by the offsets measured during the recording."""

from dataclasses import dataclass

import numpy as np

from acquisition.alignment.fitting import ClockFit, fit_clock
from acquisition.xdf.samples import XdfStream

_RESET_S = 0.25
_MOST_DRIFT = 1e-3
_SLACK_S = 30.0
_FOREIGN_CLOCK_S = 5.0


@dataclass(frozen=True)
class _Epoch:
    """A segment between resets. `first` and `last` are its measurements' times on the recorder's clock."""

    fit: ClockFit
    first: float
    last: float

    def corrected(self, stamps: np.ndarray) -> np.ndarray:
        return stamps + self.fit.at(stamps)


def _epochs(clock: np.ndarray) -> list[_Epoch]:
    def continues(before: np.ndarray, after: np.ndarray) -> bool:
        elapsed_s = abs((after[0] + after[1]) - (before[0] + before[1]))
        return abs(after[1] - before[1]) < _RESET_S + _MOST_DRIFT * min(elapsed_s, 600)

    runs: list[list[np.ndarray]] = []
    for reading in clock:
        # A reading or two that stray, with the old offset back after them, are a slow network and no reset.
        if len(runs) > 1 and len(runs[-1]) <= 2 and continues(runs[-2][-1], reading):
            runs.pop()
        if runs and continues(runs[-1][-1], reading):
            runs[-1].append(reading)
        else:
            runs.append([reading])
    epochs = []
    for run in map(np.array, runs):
        times, offsets = run[:, 0], run[:, 1]
        if np.ptp(times) < 10:  # Too short to tell drift from the noise of measuring.
            offsets = np.full(len(run), np.median(offsets))
        epochs.append(_Epoch(fit_clock(times, offsets), times[0] + offsets[0], times[-1] + offsets[-1]))
    return epochs


def _first_after_reset(stamps: np.ndarray, old: _Epoch, new: _Epoch) -> int:
    """The index of the first stamp on the new clock."""
    as_old, as_new = old.corrected(stamps), new.corrected(stamps)
    fits_old = np.r_[True, (as_old > old.first - _SLACK_S) & (as_old < new.first + 1)]
    fits_new = np.r_[as_new > old.last - 1, True]
    raw_step, true_step = np.diff(stamps), as_new[1:] - as_old[:-1]
    # The reset is where the stamps run backwards, or else where it best explains their step.
    cost = np.where(raw_step < -_RESET_S, -1e15, np.where(true_step < -_RESET_S, 1e15, true_step - raw_step))
    cost = np.r_[0.0, cost, 0.0][: len(stamps) + 1]
    cost[:-1] += 1e14 * (as_new > new.last + _SLACK_S)
    return int(np.argmin(cost + 1e16 * ~(fits_old & fits_new)))


def recorder_times(found: XdfStream, delay_s: float = 0.0) -> tuple[np.ndarray, int]:
    """When each stamp's sample happened, on the recorder's clock, and how often the sender's was reset.

    This is the one place where a stream's declared latency is applied, and `delay_s` with it.
    """
    epochs = _epochs(np.array(found.clock))
    times, rest = [], found.stamps
    for index, epoch in enumerate(epochs):
        count = _first_after_reset(rest, epoch, epochs[index + 1]) if index + 1 < len(epochs) else len(rest)
        times.append(epoch.corrected(rest[:count]))
        rest = rest[count:]
    return np.concatenate([*times, rest]) - found.stream.latency_s - delay_s, max(
        sum(map(bool, map(len, times))) - 1, 0
    )


def stamps_off_clock_s(found: XdfStream) -> float | None:
    """How far a regular stream's stamps are from its computer's clock, if too far to be readings of it."""
    clock = np.array(found.clock).reshape(-1, 3)
    clock = clock[np.isfinite(clock[:, 2])]
    # Only offsets that were written while samples flowed say what time it was.
    flowing = clock[1:][np.diff(clock[:, 2]) > 0]
    if found.stream.sfreq < 5 or len(flowing) < 2:
        return None
    distance_s = float(np.median(flowing[:, 2] - flowing[:, 0]))
    return distance_s if abs(distance_s) > _FOREIGN_CLOCK_S else None
