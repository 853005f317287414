"""Finding lost samples on stamps that have not been smoothed.

A stamp's lag is how far it is behind a steady clock that counts the samples. Late delivery raises the lag
for a while. A dropout raises it for good, since the lost samples never arrive to catch up.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

_CATCH_UP_S = 30.0
_BACKLOG_S = 0.5
_SETTLED_S = 5.0
_JITTERS = 6.0
RESET_S = 1.0


def steady_period(times: np.ndarray, nominal_s: float) -> tuple[float, float]:
    """Seconds between stamps, and the standard deviation of their jitter. Rare steps move neither."""
    if len(times) < 4:
        return nominal_s, 0.0
    apart = int(np.clip(round(0.5 / nominal_s), 1, len(times) // 4))
    spans = times[apart:] - times[:-apart]
    middle = float(np.median(spans))
    # Jitter goes both ways; dropouts only lengthen spans, and a backlog mostly shortens them.
    short, long = np.quantile(spans, [0.125, 0.875])
    jitter_s = float(min(middle - short, long - middle)) / 1.63
    near = spans[np.abs(spans - middle) <= 4 * jitter_s + 1e-9]
    usual = float(near.mean()) if len(near) else middle
    return (usual / apart if usual > 0 else nominal_s), jitter_s


def _floor_ahead(lag: np.ndarray, width: int) -> np.ndarray:
    """Element i is the least of lag[i : i + width]."""
    return ndimage.minimum_filter1d(lag, width, mode="nearest", origin=-(width // 2))


def in_backlog(lag: np.ndarray, period_s: float) -> np.ndarray:
    """Which stamps are so late that they say nothing about the clock."""
    return lag - _floor_ahead(lag, max(round(_CATCH_UP_S / period_s), 1)) > _BACKLOG_S


def _steps_back(lag: np.ndarray, period_s: float, least_s: float) -> list[int]:
    """Where the stamps go back for good: a clock that was set, not a late segment that ends."""
    drops = np.flatnonzero(np.diff(lag) < -least_s) + 1
    if not len(drops):
        return []
    width, second = max(round(_CATCH_UP_S / period_s), 1), max(round(1 / period_s), 2)
    floor_behind = _floor_ahead(lag[::-1], width)[::-1]
    steps: list[int] = []
    for index in drops[lag[drops] < floor_behind[drops - 1] - least_s / 2].tolist():
        fall_s = floor_behind[index - 1] - np.median(lag[index : index + second])
        # The first samples of a stream, or after a step, are often late.
        settled = (index - (steps[-1] if steps else 0)) * period_s > _SETTLED_S
        is_abrupt = lag[index - 1] - lag[index] > fall_s / 2
        ends_backlog = lag[max(index - width, 0)] - lag[index - 1] > _CATCH_UP_S / 2
        if is_abrupt and not ends_backlog and fall_s > (least_s if settled else max(least_s, RESET_S)):
            steps.append(index)
    return steps


def _steps_forward(lag: np.ndarray, period_s: float, least_s: float) -> list[int]:
    width, second = max(round(_CATCH_UP_S / period_s), 1), max(round(1 / period_s), 2)
    floor = _floor_ahead(lag, width)
    rises = (np.flatnonzero(np.diff(floor) > least_s) + 1).tolist()
    steps: list[int] = []
    for index in rises:
        before = lag[max(index - second, steps[-1] if steps else 0) : index]
        # One early stamp is no level; and a long backlog takes long to work off.
        level = max(float(np.quantile(before, 0.25)), float(floor[index - 1]))
        reach = width + int(min(2 * (lag[index] - level) / period_s, len(lag)))
        if lag[index : index + max(reach, 1)].min() - level > least_s / 2:
            steps.append(index)
    return steps


def find_steps(times: np.ndarray, period_s: float, jitter_s: float, least_s: float) -> list[int]:
    """The indices of the stamps that follow a lasting step, forward or back, of more than `least_s`."""
    lag = (times - times[0]) - np.arange(len(times)) * period_s
    least_s = max(least_s, _JITTERS * jitter_s)
    back = _steps_back(lag, period_s, least_s)
    forward = [
        start + index
        for start, stop in pairwise([0, *back, len(lag)])
        for index in _steps_forward(lag[start:stop], period_s, least_s)
    ]
    return sorted(back + forward)
