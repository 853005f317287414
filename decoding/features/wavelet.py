"""Feature set 2. `eeg_features` gives the definitions."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from decoding.features.lanes import compiled, inlined, lanes, load, rows, sqrt, store
from decoding.features.spectrum import STEP, entropy, slide, twiddles

# Daubechies' scaling filter with four vanishing moments, and its quadrature mirror.
_LOW = (
    0.2303778133088965,
    0.7148465705529157,
    0.6308807679298589,
    -0.027983769416859854,
    -0.18703481171909309,
    0.030841381835560764,
    0.0328830116668852,
    -0.010597401785069032,
)
_HIGH = tuple((-1) ** tap * weight for tap, weight in enumerate(reversed(_LOW)))
_TAPS = len(_LOW)


def kernel(length: int) -> Callable[..., None]:
    mirrored = np.pad(np.arange(length), (_TAPS - 2, _TAPS - 1), "symmetric")
    return partial(_wavelet, length, twiddles(length, length // 2), mirrored)


@compiled
def _wavelet(
    length: int,
    table: np.ndarray,
    mirrored: np.ndarray,
    samples: np.ndarray,
    starts: np.ndarray,
    result: np.ndarray,
) -> None:
    n_coefficients = (length + _TAPS - 1) // 2
    spectrum, scratch, window = rows(2 * len(table)), rows(STEP + 2), rows(len(mirrored))
    approximation, detail = rows(n_coefficients), rows(n_coefficients)
    for frame, start in enumerate(starts):
        # The transform is taken about the first sample, so that a DC offset cannot leak into the detail.
        first = load(samples, start)
        for index, sample in enumerate(mirrored):
            store(window, index, load(samples, start + sample) - first)
        total = energy = lanes(0.0)
        for index in range(_TAPS - 2, _TAPS - 2 + length):
            value = load(window, index)
            total += value
            energy += value * value
        for index in range(n_coefficients):
            low, high = math.sqrt(2) * first, lanes(0.0)
            for tap in range(_TAPS):
                value = load(window, 2 * index + tap)
                low += _LOW[tap] * value
                high += _HIGH[tap] * value
            store(approximation, index, low * low)
            store(detail, index, high * high)
        entropy(approximation, n_coefficients, result, 3 * frame + 1)
        entropy(detail, n_coefficients, result, 3 * frame + 2)

        store(scratch, STEP, energy)
        slide(spectrum, table, samples, starts[frame - 1] if frame else -1, start, length, scratch)
        store(result, 3 * frame, _mean_hann_magnitude(spectrum, total + length * first, length))


@inlined
def _mean_hann_magnitude(spectrum: np.ndarray, zero_bin: Any, length: int) -> Any:
    """A Hann window in time is the weights -1/4, 1/2, -1/4 over neighbouring bins."""
    n_bins = length // 2
    real, imaginary = zero_bin, lanes(0.0)
    below_real, below_imaginary = load(spectrum, 0), 0.0 - load(spectrum, 1)
    total = lanes(0.0)
    for index in range(n_bins + 1):
        if index < n_bins:
            above_real, above_imaginary = load(spectrum, 2 * index), load(spectrum, 2 * index + 1)
        elif length % 2:  # Past the last bin, the spectrum of a real signal is its own mirror image.
            above_real, above_imaginary = real, 0.0 - imaginary
        else:
            above_real, above_imaginary = below_real, 0.0 - below_imaginary
        hann_real = 2.0 * real - below_real - above_real
        hann_imaginary = 2.0 * imaginary - below_imaginary - above_imaginary
        total += sqrt(hann_real * hann_real + hann_imaginary * hann_imaginary)
        below_real, below_imaginary, real, imaginary = real, imaginary, above_real, above_imaginary
    return total / (4 * (n_bins + 1))
