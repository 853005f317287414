"""A sliding DFT. Frames overlap by nine tenths or more, so updating the last spectrum beats a new FFT."""

from typing import Any

import numpy as np

from decoding.features.lanes import any_positive, compiled, if_positive, inlined, lanes, load, log2, store

STEP = 16
# Rounding errors of a loud segment stay in the sums. Start afresh where they could show.
_LARGEST_FALL_IN_POWER = 1e-8


def twiddles(length: int, n_bins: int) -> np.ndarray:
    """(bins, STEP + 1, 2): cosine and sine of 2 pi bin j / length, for bins 1 to `n_bins`."""
    angles = 2 * np.pi / length * (np.outer(np.arange(1, n_bins + 1), np.arange(STEP + 1)) % length)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


@inlined
def power(spectrum: np.ndarray, index: int) -> Any:
    """Of bin `index + 1`. A spectrum's rows are the real and imaginary part of each bin in turn."""
    real, imaginary = load(spectrum, 2 * index), load(spectrum, 2 * index + 1)
    return real * real + imaginary * imaginary


@compiled
def entropy(values: np.ndarray, count: int, result: np.ndarray, row: int) -> None:
    """Store the entropy in bits of the first `count` rows, scaled to sum to 1; 0 where all are 0."""
    total = weighted = lanes(0.0)
    for index in range(count):
        value = load(values, index)
        total += value
        weighted += value * log2(value)
    bits = log2(total) - weighted / total
    store(result, row, if_positive(bits, bits, 0.0))


@compiled
def _absorb(spectrum: np.ndarray, table: np.ndarray, changes: np.ndarray, count: int) -> None:
    """Add `count` changes at the start of the window, then move the window on by as many samples."""
    for index in range(len(table)):
        real, imaginary = load(spectrum, 2 * index), load(spectrum, 2 * index + 1)
        for offset in range(count):
            change = load(changes, offset)
            real += change * table[index, offset, 0]
            imaginary -= change * table[index, offset, 1]
        cosine, sine = table[index, count, 0], table[index, count, 1]
        store(spectrum, 2 * index, real * cosine - imaginary * sine)
        store(spectrum, 2 * index + 1, real * sine + imaginary * cosine)


@compiled
def slide(
    spectrum: np.ndarray,
    table: np.ndarray,
    samples: np.ndarray,
    previous: int,
    start: int,
    length: int,
    scratch: np.ndarray,
) -> None:
    """Turn the spectrum of the window at `previous` (-1 for none) into that of the window at `start`.

    `scratch` has STEP + 2 rows. The caller keeps the energy of this window about its first sample in
    row STEP; the last row remembers the highest energy since the spectrum was last made afresh.
    """
    energy, highest = load(scratch, STEP), load(scratch, STEP + 1)
    fallen = any_positive(_LARGEST_FALL_IN_POWER * highest - energy)
    afresh = previous < 0 or start - previous >= length or fallen
    if afresh:
        spectrum[:] = 0.0
    store(scratch, STEP + 1, energy if afresh else if_positive(energy - highest, energy, highest))
    # A constant has nothing in these bins, so a window of it is a fair place to slide in from.
    first, stop = (start - length, start) if afresh else (previous, start)
    while first < stop:
        count = min(STEP, stop - first)
        for offset in range(count):
            leaving = load(samples, start if afresh else first + offset)
            store(scratch, offset, load(samples, first + offset + length) - leaving)
        _absorb(spectrum, table, scratch, count)
        first += count
