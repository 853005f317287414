"""Labels shuffled in a way that keeps what slow drift could know of them.

Neighbouring trials have a like background. Where they also share a word, drift alone names it, and a shuffle
of single trials would hide that. So a run of one word keeps one label, and never leaves its block.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from decoding.data.trials import Trial


def exchangeable_runs(trials: Sequence[Trial]) -> list[list[list[int]]]:
    """Sets of runs, as indices of trials, that may swap words: those of one block, or a subject's one-word blocks."""
    order = sorted(range(len(trials)), key=lambda i: (trials[i].recording, trials[i].phases[0].onset))
    blocks: dict[tuple[str, str, int | None], list[int]] = {}
    for index in order:
        blocks.setdefault((trials[index].subject, trials[index].recording, trials[index].block), []).append(
            index
        )
    sets: dict[object, list[list[int]]] = {}
    for block, members in blocks.items():
        runs = [list(run) for _, run in groupby(members, key=lambda index: trials[index].content)]
        sets.setdefault(block if len(runs) > 1 else block[0], []).extend(runs)
    return list(sets.values())


def permuted_labels(trials: Sequence[Trial], n_permutations: int, rng: np.random.Generator) -> np.ndarray:
    """(permutations, trials) of indices into the sorted words."""
    labels = np.unique([trial.words for trial in trials], return_inverse=True)[1]
    permuted = np.empty((n_permutations, len(trials)), dtype=int)
    for runs in exchangeable_runs(trials):
        shuffled = rng.permuted(np.tile(labels[[run[0] for run in runs]], (n_permutations, 1)), axis=1)
        for run, column in zip(runs, shuffled.T, strict=True):
            permuted[:, run] = column[:, None]
    return permuted
