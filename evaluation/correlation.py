"""Pearson's r between a target and an output."""

import numpy as np


def pearson_by_column(target: np.ndarray, output: np.ndarray) -> np.ndarray:
    """r over time for each column of two (frames, columns) arrays. A constant column scores 0."""
    a, b = (frames - frames.mean(axis=0, dtype=np.float64) for frames in (target, output))
    varies = (np.ptp(target, axis=0) > 0) & (np.ptp(output, axis=0) > 0)
    norms = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.divide((a * b).sum(axis=0), norms, out=np.zeros(a.shape[1]), where=varies)


def mean_pearson(target: np.ndarray, output: np.ndarray) -> float:
    """The mean over columns. Taken over all values at once, a spectrum's fixed slope would score by itself.

    Columns in which the target never changes, such as bands above a telephone's, hold nothing to follow.
    """
    varies = np.ptp(target, axis=0) > 0
    return float(pearson_by_column(target, output)[varies].mean()) if varies.any() else 0.0


def overall_pearson(target: np.ndarray, output: np.ndarray) -> float:
    """r over all values of two arrays at once."""
    return mean_pearson(target.reshape(-1, 1), output.reshape(-1, 1))
