"""Cluster-based permutation tests of a response over lags and channels, by MNE."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import sparse, stats

N_PERMUTATIONS, CLUSTER_ALPHA = 1000, 0.05


@dataclass(frozen=True)
class Cluster:
    """`members` is (lags, channels). `p_value` allows for all of them, but not for other tests."""

    members: np.ndarray
    is_positive: bool
    p_value: float


def _t_values(responses: np.ndarray) -> np.ndarray:
    """A flat channel has 0."""
    error = responses.std(axis=0, ddof=1) / np.sqrt(len(responses))
    return np.divide(responses.mean(axis=0), error, np.zeros(error.shape), where=error > 0)


def clusters_of(responses: np.ndarray, adjacency: sparse.coo_array, seed: int) -> list[Cluster]:
    """Of (units, lags, channels), whose signs are flipped unit by unit. The smallest p comes first."""
    threshold = stats.t.isf(CLUSTER_ALPHA / 2, len(responses) - 1)
    if not (np.abs(_t_values(responses)) > threshold).any():
        return []
    t_values, members, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        responses,
        threshold=threshold,
        n_permutations=N_PERMUTATIONS,
        stat_fun=_t_values,
        adjacency=adjacency,
        rng=seed,
        out_type="mask",
        buffer_size=None,
        verbose="error",
    )
    found = [
        Cluster(each, t_values[each].sum() > 0, float(p)) for each, p in zip(members, p_values, strict=True)
    ]
    return sorted(found, key=lambda each: (each.p_value, -each.members.sum()))
