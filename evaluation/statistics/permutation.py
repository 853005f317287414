"""Labels shuffled in a way that keeps what slow drift could know of them.

Neighbouring trials have a like background. Where they also share a word, drift alone names it, and a shuffle
of single trials would hide that. So a run of one word keeps one label, and never leaves its block. Blocks that
repeat one order are all shuffled alike.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from decoding.data.trials import Trial, grouped
from evaluation.statistics.orders import blocks_of, same_orders

# With fewer ways to shuffle, even a perfect decoder could not reach a small p.
_FEWEST_ARRANGEMENTS = 10_000

Runs = list[list[int]]


def exchangeable_runs(trials: Sequence[Trial]) -> list[Runs]:
    """Sets of runs, as indices of trials, that may swap words: those of one block, or a subject's one-word blocks."""
    blocks = blocks_of(trials)
    first_of = {index: group[0] for group in same_orders(trials, blocks) for index in group}
    sets: dict[object, dict[object, list[int]]] = {}
    for index, block in enumerate(blocks):
        runs = [(word, list(run)) for word, run in groupby(block, key=lambda i: trials[i].content)]
        if len(runs) == 1:
            sets.setdefault(trials[block[0]].subject, {})[index] = block
            continue
        own, n_before = sets.setdefault(first_of.get(index, index), {}), Counter[str]()
        for word, run in runs:
            own.setdefault((word, n_before[word]), []).extend(run)
            n_before[word] += 1
    return [list(own.values()) for own in sets.values()]


def permuted_labels(trials: Sequence[Trial], n_permutations: int, rng: np.random.Generator) -> np.ndarray:
    """(permutations, trials) of indices into the sorted words."""
    labels = np.unique([trial.words for trial in trials], return_inverse=True)[1]
    return labels[_donors(exchangeable_runs(trials), len(trials), n_permutations, rng)]


def label_donors(trials: Sequence[Trial], n_permutations: int, rng: np.random.Generator) -> np.ndarray:
    """(permutations, trials): whose label each trial takes. A few trials from many blocks may also leave theirs."""
    sets = exchangeable_runs(trials)
    pools: tuple[Callable[[list[int]], str], ...] = (lambda run: trials[run[0]].subject, lambda run: "")
    for pool_of in pools:
        if sum(_log_arrangements(trials, runs) for runs in sets) < math.log(_FEWEST_ARRANGEMENTS):
            sets = list(grouped((run for runs in sets for run in runs), pool_of).values())
    return _donors(sets, len(trials), n_permutations, rng)


def _log_arrangements(trials: Sequence[Trial], runs: Runs) -> float:
    counts = Counter(trials[run[0]].content for run in runs).values()
    return math.lgamma(len(runs) + 1) - sum(math.lgamma(count + 1) for count in counts)


def _donors(sets: Sequence[Runs], n_trials: int, n_permutations: int, rng: np.random.Generator) -> np.ndarray:
    donors = np.empty((n_permutations, n_trials), dtype=int)
    for runs in sets:
        shuffled = rng.permuted(np.tile([run[0] for run in runs], (n_permutations, 1)), axis=1)
        for run, column in zip(runs, shuffled.T, strict=True):
            donors[:, run] = column[:, None]
    return donors
