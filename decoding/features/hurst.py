"""The Hurst exponent from the rescaled range of every prefix of a window, in about linear time.

With Y the running sum, the range of prefix T is the peak of Y[t] - t * mean(T) over t up to T, plus the
peak of its negative. Taken literally that is quadratic. But a peak lies on the upper convex hull of the
points (t, Y[t]), and as the mean changes slowly, it seldom moves from one corner of the hull to the next.
"""

import numpy as np

from decoding.features.lanes import WIDTH, compiled, if_positive, lanes, load, log2, rows, store


@compiled
def hurst_exponents(samples: np.ndarray, starts: np.ndarray, length: int, result: np.ndarray) -> None:
    """Fill `result` (frames, WIDTH) from `samples` (samples, WIDTH)."""
    means, floors, variances, ranges, slopes = rows(length), rows(length), rows(length), rows(length), rows(1)
    hull = np.empty((length + 2, 3))
    times = np.arange(1.0, length + 1)
    log_times, inverses = np.log2(times), 1 / times
    for frame, start in enumerate(starts):
        window = samples[start : start + length]
        ranges[:] = 0.0
        for sign in (1.0, -1.0):
            _prefix_moments(window, sign, inverses, means, variances)
            _find_floors(window, sign, means, floors)
            for lane in range(WIDTH):
                _add_peaks(means, floors, lane, hull, ranges)
        _fit_slopes(ranges, variances, log_times, slopes)
        result[frame] = slopes[0]


@compiled
def _prefix_moments(
    window: np.ndarray, sign: float, inverses: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> None:
    """Of `sign` times the window, about its first sample."""
    first = load(window, 0)
    total = squares = lanes(0.0)
    for index in range(len(window)):
        value = sign * (load(window, index) - first)
        total += value
        squares += value * value
        mean = total * inverses[index]
        store(means, index, mean)
        store(variances, index, squares * inverses[index] - mean * mean)


@compiled
def _find_floors(window: np.ndarray, sign: float, means: np.ndarray, floors: np.ndarray) -> None:
    """For each point, the lowest mean for which it could be a later prefix's peak, or NaN if for none.

    A peak is where the signal falls through the mean, so the mean must lie between two samples.
    """
    first, last = load(window, 0), len(window) - 1
    lowest = highest = load(means, last)
    after = sign * (load(window, last) - first)
    store(floors, last, lanes(np.nan))
    for index in range(last - 1, -1, -1):
        value, mean = sign * (load(window, index) - first), load(means, index)
        floor = if_positive(after - lowest, after, lowest)
        ceiling = if_positive(value - highest, highest, value)
        store(floors, index, if_positive(floor - ceiling, np.nan, floor))
        lowest, highest = if_positive(lowest - mean, mean, lowest), if_positive(mean - highest, mean, highest)
        after = value


@compiled
def _add_peaks(
    means: np.ndarray, floors: np.ndarray, lane: int, hull: np.ndarray, ranges: np.ndarray
) -> None:
    """Each row of `hull` is a corner's time, its height, and the slope of the edge that leads to it."""
    one, column = np.uint64(1), np.uint64(lane)  # Unsigned indices spare numba's test for negative ones.
    hull[0, 0], hull[0, 1], hull[0, 2], hull[1, 2] = 0.0, 0.0, np.inf, -np.inf
    top = best = np.uint64(0)
    time = best_time = best_height = 0.0
    steepest, flattest = np.inf, -np.inf
    for index in range(np.uint64(len(means))):
        time += 1.0
        mean, floor = means[index, column], floors[index, column]
        if (mean > steepest) | (mean < flattest):
            while mean > hull[best, 2]:
                best -= one
            while mean < hull[best + one, 2]:
                best += one
            best_time, best_height = hull[best, 0], hull[best, 1]
            steepest, flattest = hull[best, 2], hull[best + one, 2]
        ranges[index, column] += best_height - best_time * mean
        # A later point gains on the best as the mean falls, so it matters only if it wins at its floor.
        if time * (mean - floor) > best_height - best_time * floor:
            height = time * mean
            while height - hull[top, 1] >= hull[top, 2] * (time - hull[top, 0]):
                top -= one
            slope = (height - hull[top, 1]) / (time - hull[top, 0])
            if best >= top:
                best = top
                best_time, best_height, steepest, flattest = hull[top, 0], hull[top, 1], hull[top, 2], slope
            top += one
            hull[top, 0], hull[top, 1], hull[top, 2], hull[top + one, 2] = time, height, slope, -np.inf


@compiled
def _fit_slopes(ranges: np.ndarray, variances: np.ndarray, log_times: np.ndarray, slopes: np.ndarray) -> None:
    """Least squares of log(R/S) on log(t), over the prefixes that are not constant."""
    count = sum_x = sum_xx = sum_y = sum_xy = lanes(0.0)
    for index in range(1, len(log_times)):
        spread, variance = load(ranges, index), load(variances, index)
        used = if_positive(variance, 1.0, 0.0)
        x = used * (log_times[index] - log_times[-1])
        y = if_positive(variance, 0.5 * log2(spread * spread / variance), 0.0)
        count += used
        sum_x += x
        sum_xx += x * x
        sum_y += y
        sum_xy += x * y
    slope = (count * sum_xy - sum_x * sum_y) / (count * sum_xx - sum_x * sum_x)
    store(slopes, 0, if_positive(count - 1.0, slope, 0.5))
