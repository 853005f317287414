"""Canonical components: the mixtures of EEG features that the speech just before them explains best.

Given a hundred noisy features and a hundred trials, a network learns each trial's noise by heart before it
finds the few directions that follow the speech.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from decoding.ridge_regression import solve_ridge

_RESPONSE_S, _N_LAGS, _SHRINKAGE = 0.3, 10, 0.001


def canonical_components(
    pairs: Iterable[tuple[np.ndarray, np.ndarray]], rate: float, n_components: int
) -> np.ndarray:
    """(features, components) with unit variance, from pairs of standardised (frames, columns) EEG and speech."""
    lags = np.unique(np.linspace(0, _RESPONSE_S * rate, _N_LAGS).round().astype(int))
    products, n_frames = np.zeros(()), 0
    for eeg, speech in pairs:
        earlier = np.pad(speech, ((lags[-1], 0), (0, 0)))
        both = np.hstack([eeg, *(earlier[lags[-1] - lag :][: len(eeg)] for lag in lags)], dtype=np.float64)
        products, n_frames, n_features = products + both.T @ both, n_frames + len(eeg), eeg.shape[1]
    covariance = products / n_frames
    of_eeg, of_speech = slice(n_features), slice(n_features, None)
    cross = covariance[of_speech, of_eeg]
    explained = cross.T @ solve_ridge(covariance[of_speech, of_speech], cross, _SHRINKAGE)
    vectors = linalg.eigh(explained, covariance[of_eeg, of_eeg] + _SHRINKAGE * np.eye(n_features))[1]
    return np.ascontiguousarray(vectors[:, ::-1][:, :n_components], dtype=np.float32)
