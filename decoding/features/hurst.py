"""The Hurst exponent from the rescaled range of every prefix of a window, in about linear time.

With Y the running sum, the range of prefix T is the spread of Y[t] - t * mean(T) over t up to T. Taken
literally that is quadratic. But the highest value lies on the upper convex hull of the points (t, Y[t]),
the lowest on the lower hull, and as the mean changes slowly, both move along their hull by few steps.
"""

import numpy as np

from decoding.features.lanes import WIDTH, compiled, if_positive, lanes, load, log2, rows, store


@compiled
def hurst_exponents(samples: np.ndarray, starts: np.ndarray, length: int, result: np.ndarray) -> None:
    """Fill `result` (frames, WIDTH) from `samples` (samples, WIDTH)."""
    values, sums, means, variances = rows(length + 1), rows(length), rows(length), rows(length)
    lowest, highest, ranges, slopes = rows(length), rows(length), rows(length), rows(1)
    hull = np.empty((length + 2, 2))
    log_times, inverses = np.log2(np.arange(1.0, length + 1)), 1 / np.arange(1.0, length + 1)
    for frame, start in enumerate(starts):
        first = load(samples, start)
        total = squares = lanes(0.0)
        for index in range(length):
            value = load(samples, start + index) - first
            total += value
            squares += value * value
            mean = total * inverses[index]
            store(values, index, value)
            store(sums, index, total)
            store(means, index, mean)
            store(variances, index, squares * inverses[index] - mean * mean)
        low = high = load(means, length - 1)
        for index in range(length - 1, -1, -1):
            mean = load(means, index)
            low, high = if_positive(low - mean, mean, low), if_positive(mean - high, mean, high)
            store(lowest, index, low)
            store(highest, index, high)
        ranges[:] = 0.0
        for lane in range(WIDTH):
            _add_peaks(values, sums, means, lowest, highest, lane, 1.0, hull, ranges)
            _add_peaks(values, sums, means, highest, lowest, lane, -1.0, hull, ranges)
        _fit_slopes(ranges, variances, log_times, slopes)
        result[frame] = slopes[0]


@compiled
def _add_peaks(values, sums, means, lowest, highest, lane, sign, hull, ranges):
    hull[0, 0] = hull[0, 1] = 0.0
    top = best = 0
    for index in range(len(sums)):
        time, height, mean = index + 1.0, sign * sums[index, lane], sign * means[index, lane]
        peak = hull[best, 1] - hull[best, 0] * mean
        while best < top and hull[best + 1, 1] - hull[best + 1, 0] * mean > peak:
            best += 1
            peak = hull[best, 1] - hull[best, 0] * mean
        while best > 0 and hull[best - 1, 1] - hull[best - 1, 0] * mean > peak:
            best -= 1
            peak = hull[best, 1] - hull[best, 0] * mean
        ranges[index, lane] += peak
        low, high = sign * lowest[index, lane], sign * highest[index, lane]
        if (sign * values[index, lane] >= low) & (sign * values[index + 1, lane] <= high) & (mean > low):
            while top > 0 and (hull[top, 1] - hull[top - 1, 1]) * (time - hull[top, 0]) <= (
                height - hull[top, 1]
            ) * (hull[top, 0] - hull[top - 1, 0]):
                top -= 1
            best = min(best, top)
            top += 1
            hull[top, 0], hull[top, 1] = time, height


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
