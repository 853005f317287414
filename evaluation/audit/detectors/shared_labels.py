"""Whether pairs of trials that belong together share their label more often than by chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_N_PERMUTATIONS, _LEAST_Z = 999, 4.0
# How far from chance towards always the pairs must agree.
_LEAST_EXCESS = 0.2


@dataclass(frozen=True)
class Agreement:
    """`by_chance` is `n_same` for each permutation of the labels."""

    n_pairs: int
    n_same: int
    by_chance: np.ndarray


def nearest_pairs(similarities: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """(trials, 2): each trial, and the one most like it in another group."""
    nearest = np.where(groups[:, None] == groups, -np.inf, similarities).argmax(axis=1)
    return np.column_stack([np.arange(len(groups)), nearest])


def agreement(pairs: np.ndarray, labels: np.ndarray, groups: np.ndarray) -> Agreement:
    """A group's trials of one label are alike anyway, so they are relabelled together."""
    cell_of = np.unique(groups, return_inverse=True)[1] * (labels.max() + 1) + labels
    _, firsts, cells = np.unique(cell_of, return_index=True, return_inverse=True)
    rng = np.random.default_rng([len(labels), *pairs[:20].ravel()])
    permuted = rng.permuted(np.tile(labels[firsts], (_N_PERMUTATIONS, 1)), axis=1)
    one, other = pairs.T
    by_chance = (permuted[:, cells[one]] == permuted[:, cells[other]]).sum(axis=1)
    return Agreement(len(pairs), int((labels[one] == labels[other]).sum()), by_chance)


def is_beyond_chance(agreements: Sequence[Agreement]) -> bool:
    """Of one subject's, or of several taken together."""
    n_pairs, n_same = sum(e.n_pairs for e in agreements), sum(e.n_same for e in agreements)
    null = np.sum([each.by_chance for each in agreements], axis=0)
    margin = max(_LEAST_Z * null.std(), _LEAST_EXCESS * (n_pairs - null.mean()))
    return bool(n_same > max(null.max(), null.mean() + margin))
