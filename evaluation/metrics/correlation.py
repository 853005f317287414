"""Pearson's r between a target and an output."""

import numpy as np
from scipy import fft


def _pearson(target: np.ndarray, output: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """r for each column, and whether the target changes in it."""
    # Less its first frame, a constant column is exactly zero, and the sums of squares lose no precision.
    a, b = (np.subtract(frames, frames[0], dtype=np.float64) for frames in (target, output))
    sum_a, sum_b = np.ones(len(a)) @ a, np.ones(len(b)) @ b
    aa, ab, bb = (
        np.einsum("tc,tc->c", x, y) - sums / len(a)
        for x, y, sums in ((a, a, sum_a**2), (a, b, sum_a * sum_b), (b, b, sum_b**2))
    )
    norms = np.sqrt(aa * bb)
    return np.divide(ab, norms, out=np.zeros(len(ab)), where=norms > 0), aa > 0


def pearson_by_column(target: np.ndarray, output: np.ndarray) -> np.ndarray:
    return _pearson(target, output)[0]


def mean_pearson(target: np.ndarray, output: np.ndarray) -> float:
    """The mean over columns. Taken over all values at once, a spectrum's fixed slope would score by itself.

    Columns in which the target never changes, such as bands above a telephone's, hold nothing to follow.
    """
    r, varies = _pearson(target, output)
    return float(r[varies].mean()) if varies.any() else 0.0


def mean_pearson_by_shift(target: np.ndarray, output: np.ndarray) -> np.ndarray:
    """`mean_pearson` with the output circularly shifted by 0, 1, 2 ... frames."""
    if not (varies := np.ptp(target, axis=0) > 0).any():
        return np.zeros(len(target))
    a, b = (frames[:, varies].astype(np.float64) - frames[0, varies] for frames in (target, output))
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    norms = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    weights = np.divide(1 / len(norms), norms, out=np.zeros(len(norms)), where=norms > 0)
    return fft.irfft((fft.rfft(a, axis=0) * fft.rfft(b, axis=0).conj()) @ weights, len(a))


def overall_pearson(target: np.ndarray, output: np.ndarray) -> float:
    """r over all values of two arrays at once."""
    return mean_pearson(target.reshape(-1, 1), output.reshape(-1, 1))
