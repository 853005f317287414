"""Blocks of trials, and which of them repeat one word order. In those, the time since a block began is a label."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist
from scipy.sparse.csgraph import connected_components

from decoding.data.trials import Trial

# Orders count as one despite a few trials that were lost or repeated.
_LEAST_SIMILARITY = 0.85
_ALPHA, _N_SHUFFLES, _MOST_TESTED = 0.002, 999, 30
# Drift is too slow to tell the trials of a shorter cycle apart.
_SHORTEST_CYCLE = 8

Order = tuple[int, ...]


def blocks_of(trials: Sequence[Trial]) -> list[list[int]]:
    """Indices in the order of recording. A block that goes through one order again and again counts once a cycle."""
    blocks: dict[tuple[str, str, int | None], list[int]] = {}
    for index in sorted(range(len(trials)), key=lambda i: (trials[i].recording, trials[i].phases[0].onset)):
        trial = trials[index]
        blocks.setdefault((trial.subject, trial.recording, trial.block), []).append(index)
    labels = _labels(trials)
    return [
        block[start : start + cycle]
        for block in blocks.values()
        for cycle in [_cycle(labels[block])]
        for start in range(0, len(block), cycle)
    ]


def same_orders(trials: Sequence[Trial], blocks: Sequence[Sequence[int]]) -> list[list[int]]:
    """Groups of `blocks`, by index, that share an order. None unless orders repeat more often than by chance."""
    labels = _labels(trials)
    mixed = [index for index, block in enumerate(blocks) if len(set(labels[block])) > 1]
    groups = _repeated(tuple(tuple(labels[blocks[index]].tolist()) for index in mixed))
    return [[mixed[index] for index in group] for group in groups]


def _labels(trials: Sequence[Trial]) -> np.ndarray:
    return np.unique([trial.content for trial in trials], return_inverse=True)[1]


def _cycle(labels: np.ndarray) -> int:
    lags = range(1, min(len(labels) // 2, 500) + 1)
    repeats = np.array([np.mean(labels[lag:] == labels[:-lag]) for lag in lags])
    # A word that fills a long run repeats at every short lag, which is no cycle.
    repeats[np.minimum.accumulate(repeats) > 0.6] = 0
    if len(repeats) < _SHORTEST_CYCLE or repeats.max() < 0.95:
        return len(labels)
    cycle = int(np.argmax(repeats >= repeats.max() - 0.01)) + 1
    return cycle if cycle >= _SHORTEST_CYCLE else len(labels)


def _are_alike(orders: Sequence[Sequence[int]]) -> np.ndarray:
    scorer = Levenshtein.normalized_similarity
    return cdist(orders, orders, scorer=scorer, score_cutoff=_LEAST_SIMILARITY) > 0


@lru_cache(maxsize=256)
def _repeated(orders: tuple[Order, ...]) -> list[list[int]]:
    if len(orders) < 2 or (alike := _are_alike(orders)).sum() == len(orders):
        return []
    # Where many subjects' blocks repeat those of another subject, the first few alone would not show it.
    tested = np.union1d(
        np.arange(min(len(orders), _MOST_TESTED)), np.flatnonzero(alike[0])[: _MOST_TESTED // 3]
    )
    runs = [[list(run) for _, run in groupby(orders[index])] for index in tested]
    found, rng, as_many = alike[np.ix_(tested, tested)].sum(), np.random.default_rng(0), 1
    for _ in range(_N_SHUFFLES):
        shuffled = [[label for index in rng.permutation(len(own)) for label in own[index]] for own in runs]
        as_many += _are_alike(shuffled).sum() >= found
        if as_many > _ALPHA * (1 + _N_SHUFFLES):
            return []
    group_of = connected_components(alike)[1]
    groups = (np.flatnonzero(group_of == group).tolist() for group in range(group_of.max() + 1))
    return [group for group in groups if len(group) > 1]
