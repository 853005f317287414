"""Correlated components: the mixtures of features that run alike whenever one sentence is repeated.

Text alone is weak supervision. Given a hundred noisy features and a hundred trials, a network learns
each trial's noise by heart before it finds the few directions that follow the speech.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from decoding.data.example import Example

_SHRINKAGE = 0.01


def correlated_components(train: Sequence[Example], n_components: int) -> np.ndarray | None:
    """(features, components) that gives unit variance, or None if under half of the trials have a repeat."""
    by_sentence: dict[str, list[Example]] = {}
    for example in train:
        by_sentence.setdefault(example.trial.words, []).append(example)
    repeated = [trials for trials in by_sentence.values() if len(trials) > 1]
    if 2 * sum(map(len, repeated)) < len(train):
        return None
    n_features, n_frames = train[0].eeg.shape[1], 0
    within, between = np.zeros((2, n_features, n_features))
    for trials in repeated:
        length = round(np.median([len(trial) for trial in trials]))
        own, summed = np.zeros_like(within), np.zeros((length, n_features))
        for trial in trials:
            stretched = trial.eeg[np.linspace(0, len(trial) - 1, length).round().astype(int)].astype(float)
            own += stretched.T @ stretched
            summed += stretched
        within += own
        between += (summed.T @ summed - own) / (len(trials) - 1)
        n_frames += length * len(trials)
    # Features are standardised, so the identity is on their scale.
    _, vectors = eigh(between / n_frames, within / n_frames + _SHRINKAGE * np.eye(n_features))
    best = vectors[:, ::-1][:, :n_components]
    variances = np.einsum("fc,fg,gc->c", best, within / n_frames, best)
    return (best / np.sqrt(np.maximum(variances, _SHRINKAGE))).astype(np.float32)
