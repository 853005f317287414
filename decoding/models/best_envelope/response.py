"""The forward model: the EEG's response to the envelope, which is short and alike among subjects.

A short response has few unknowns, so it gives the covariance of EEG and envelope at long lags with far less
noise than measuring each lag would.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import tukey

from decoding.lagged_regression import lagged_products

_FADE_S = 0.125
# The prior variance of a response is 1 for each frame at this rate.
_UNIT_RATE = 64
_N_FEATURES = 2


def envelope_features(envelope: np.ndarray, floor: float, sd: float) -> np.ndarray:
    """(frames, 2): the envelope, and whether there is sound at all, since the response saturates."""
    level = (envelope - floor) / sd
    return np.hstack([level, 2.5 * np.tanh(3 * level)])


@dataclass(frozen=True)
class Sums:
    """Lagged products of the EEG (x) and the envelope's features (f), summed over `n` frames."""

    n: int
    xx: np.ndarray
    xf: np.ndarray
    ff: np.ndarray

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.n + other.n, self.xx + other.xx, self.xf + other.xf, self.ff + other.ff)


class ResponseModel:
    """A response is (lags * features, channels)."""

    def __init__(self, lags_s: tuple[float, float], rate: float, reach: int) -> None:
        first, last = (round(lag * rate) for lag in lags_s)
        fade = max(round(_FADE_S * rate), 1)
        self._lags = range(first - fade + 1, last + fade)
        lags = np.array(self._lags)
        outside = np.maximum(first - lags, lags - last).clip(0)
        self._prior = np.diag(np.cos(np.pi / 2 * outside / fade).repeat(_N_FEATURES) ** 2) * _UNIT_RATE / rate
        self._reach, self._span = reach, max(reach + np.abs(lags).max(), len(lags))

    def sums(self, eeg: np.ndarray, features: np.ndarray, n_noise_lags: int) -> Sums:
        return Sums(
            len(eeg),
            lagged_products(eeg, eeg, range(n_noise_lags)),
            lagged_products(eeg, features, self._lags),
            lagged_products(features, features, range(-self._span, self._span + 1)),
        )

    def responses(self, sums: Sums, prior: np.ndarray) -> np.ndarray:
        lags = np.array(self._lags)
        gram = sums.ff[self._span + lags - lags[:, None]].swapaxes(1, 2).reshape(prior.shape) / sums.n
        products = sums.xf.swapaxes(1, 2).reshape(len(prior), -1) / sums.n
        return prior @ np.linalg.solve(gram @ prior + np.eye(len(prior)), products)

    def shared(self, subjects: Sequence[Sums]) -> tuple[np.ndarray, np.ndarray]:
        """The subjects' mean response, and a prior that gives half its variance to that one's time courses."""
        each = [self.responses(sums, self._prior) for sums in subjects]
        mean = np.average(each, axis=0, weights=[sums.n for sums in subjects])
        courses = mean @ mean.T
        return mean, (self._prior + courses * self._prior.trace() / (courses.trace() or 1)) / 2

    def to_covariance(self, subjects: Sequence[Sums]) -> np.ndarray:
        """The matrix that turns a response into the covariance of EEG and envelope, from -reach to reach."""
        with_envelope = sum(sums.ff[:, :, 0] for sums in subjects) / sum(sums.n for sums in subjects)
        lags = np.arange(-self._reach, self._reach + 1)
        matrix = np.asarray(with_envelope)[self._span + lags[:, None] - np.array(self._lags)]
        return matrix.reshape(len(lags), -1) * tukey(len(lags), 1 / 3)[:, None]
