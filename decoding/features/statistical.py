"""Feature set 1. `eeg_features` gives the definitions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from decoding.features.lanes import compiled, if_positive, lanes, load, rows, signs_differ, sqrt, store
from decoding.features.spectrum import STEP, entropy, power, slide, twiddles


def kernel(length: int) -> Callable[..., None]:
    return partial(_statistical, length, twiddles(length, length // 2))


@compiled
def _statistical(
    length: int, table: np.ndarray, samples: np.ndarray, starts: np.ndarray, result: np.ndarray
) -> None:
    n_bins = len(table)
    spectrum, powers, scratch = rows(2 * n_bins), rows(n_bins), rows(STEP + 2)
    for frame, start in enumerate(starts):
        # Sums about the first sample lose nothing to a DC offset, and are exactly 0 in a flat window.
        first = last = load(samples, start)
        total = crossings = lanes(0.0)
        for sample in range(start + 1, start + length):
            value = load(samples, sample)
            total += value - first
            crossings += signs_differ(value, last)
            last = value
        shift = total / length
        squares = fourths = lanes(0.0)
        for sample in range(start, start + length):
            deviation = load(samples, sample) - first - shift
            square = deviation * deviation
            squares += square
            fourths += square * square
        mean = first + shift
        store(result, 5 * frame, sqrt(mean * mean + squares / length))
        store(result, 5 * frame + 1, crossings / length)
        store(result, 5 * frame + 2, mean)
        store(result, 5 * frame + 3, if_positive(fourths, length * fourths / (squares * squares) - 3.0, 0.0))

        store(scratch, STEP, squares)
        slide(spectrum, table, samples, starts[frame - 1] if frame else -1, start, length, scratch)
        for index in range(n_bins):
            store(powers, index, power(spectrum, index))
        if length % 2 == 0:  # The Nyquist bin has no mirror image.
            store(powers, n_bins - 1, 0.5 * load(powers, n_bins - 1))
        entropy(powers, n_bins, result, 5 * frame + 4)
