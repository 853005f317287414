"""Retrieval: how near the top the right candidate comes."""

import numpy as np


def in_top(similarities: np.ndarray, truths: np.ndarray, k: int) -> np.ndarray:
    """For each row of (queries, candidates): whether its true column is among the best k. Ties share their places."""
    own = similarities[np.arange(len(truths)), truths][:, None]
    n_better, n_tied = (similarities > own).sum(axis=1), (similarities == own).sum(axis=1)
    return np.clip((k - n_better) / n_tied, 0, 1)
