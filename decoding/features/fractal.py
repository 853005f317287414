"""Feature set 3. `eeg_features` gives the definitions."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from decoding.features.hurst import hurst_exponents
from decoding.features.lanes import compiled, lanes, load, log2, rows, signs_differ, store
from decoding.features.spectrum import STEP, entropy, power, slide, twiddles

_BAND_EDGES_HZ = (0.5, 4.0, 7.0, 12.0, 30.0)
_N_BANDS = len(_BAND_EDGES_HZ) - 1


def kernel(length: int, sfreq: float) -> Callable[..., None]:
    frequencies = np.arange(1, length // 2 + 1) * sfreq / length
    edges = np.searchsorted(frequencies, _BAND_EDGES_HZ)
    return partial(_fractal, length, twiddles(length, edges[-1]), edges)


@compiled
def _fractal(
    length: int,
    table: np.ndarray,
    edges: np.ndarray,
    samples: np.ndarray,
    starts: np.ndarray,
    result: np.ndarray,
) -> None:
    spectrum, bands, scratch = rows(2 * len(table)), rows(_N_BANDS), rows(STEP + 2)
    for frame, start in enumerate(starts):
        first, last = load(samples, start), load(samples, start + 1)
        last_step = last - first
        energy, turns = last_step * last_step, lanes(0.0)
        for sample in range(start + 2, start + length):
            value = load(samples, sample)
            turns += signs_differ(value - last, last_step)
            energy += (value - first) * (value - first)
            last, last_step = value, value - last
        log_length = math.log2(length)
        store(result, 3 * frame + 2, log_length / (log_length + log2(length / (length + 0.4 * turns))))

        store(scratch, STEP, energy)
        slide(spectrum, table, samples, starts[frame - 1] if frame else -1, start, length, scratch)
        for band in range(_N_BANDS):
            total = lanes(0.0)
            for index in range(edges[band], edges[band + 1]):
                total += power(spectrum, index) * (0.5 if 2 * (index + 1) == length else 1.0)
            store(bands, band, total)
        entropy(bands, _N_BANDS, result, 3 * frame)
    hurst_exponents(samples, starts, length, result[:, 1])
