"""Canonical correlation analysis of two lagged signals: one from the EEG and one from the speech."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from decoding.lagged_regression import Moments, apply_weights, moments
from decoding.models.best_envelope.scaling import centred
from decoding.ridge_regression import relative_penalty, solve_ridge


@dataclass(frozen=True)
class Components:
    """Weights are (lags, features, components), and give each component a variance of 1."""

    of_eeg: np.ndarray
    of_speech: np.ndarray
    correlations: np.ndarray

    def arrays(self) -> dict[str, np.ndarray]:
        return {f"cca/{name}": array for name, array in vars(self).items()}

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray]) -> "Components":
        return cls(**{key[4:]: array for key, array in arrays.items() if key.startswith("cca/")})


@dataclass(frozen=True)
class LaggedCca:
    """The EEG is read at `lags`, and the speech `delay` frames earlier. Each trial is centred."""

    lags: range
    delay: int
    n_speech_features: int

    def sums(self, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> Moments:
        joined = (np.hstack([centred(eeg), self._delayed(speech)]) for eeg, speech in pairs)
        return moments(((both, both[:, :0]) for both in joined), self.lags)

    def fit(self, sums: Moments, penalty: float, n_components: int) -> Components:
        """`penalty` is a share of each side's mean variance."""
        xx, xy, yy = self._covariances(sums)
        regression = solve_ridge(xx, xy, relative_penalty(xx, penalty))
        shrunk = yy + relative_penalty(yy, penalty) * np.eye(len(yy))
        of_speech = scipy.linalg.eigh(xy.T @ regression, shrunk)[1][:, ::-1][:, :n_components]
        of_eeg, of_speech = _of_unit_variance(regression @ of_speech, xx), _of_unit_variance(of_speech, yy)
        arrays = (each.reshape(len(self.lags), -1, each.shape[1]) for each in (of_eeg, of_speech))
        correlations = (of_eeg * (xy @ of_speech)).sum(axis=0)
        return Components(*(each.astype(np.float32) for each in (*arrays, correlations)))

    def correlations(self, components: Components, sums: Moments) -> np.ndarray:
        """Of each pair of components, in other data."""
        xx, xy, yy = self._covariances(sums)
        of_eeg, of_speech = (
            _of_unit_variance(weights.reshape(len(covariance), -1), covariance)
            for weights, covariance in ((components.of_eeg, xx), (components.of_speech, yy))
        )
        return (of_eeg * (xy @ of_speech)).sum(axis=0)

    def of_eeg(self, components: Components, eeg: np.ndarray) -> np.ndarray:
        return apply_weights(centred(eeg), components.of_eeg, self.lags)

    def of_speech(self, components: Components, speech: np.ndarray) -> np.ndarray:
        return apply_weights(self._delayed(speech), components.of_speech, self.lags)

    def _delayed(self, speech: np.ndarray) -> np.ndarray:
        return np.pad(centred(speech), ((self.delay, 0), (0, 0)))[: len(speech)]

    def _covariances(self, sums: Moments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        both = sums.covariances()[0]
        width = len(both) // len(self.lags)
        is_eeg = np.arange(len(both)) % width < width - self.n_speech_features
        return both[is_eeg][:, is_eeg], both[is_eeg][:, ~is_eeg], both[~is_eeg][:, ~is_eeg]


def _of_unit_variance(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    variances = (weights * (covariance @ weights)).sum(axis=0)
    return weights / np.sqrt(np.where(variances > 1e-20, variances, np.inf))
