"""Ridge regression on lagged copies of a signal, without ever building the lagged matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg


def lags_in_frames(lags_s: tuple[float, float], rate: float) -> range:
    return range(round(lags_s[0] * rate), round(lags_s[1] * rate) + 1)


def padded_for(eeg: np.ndarray, lags: range) -> np.ndarray:
    """(frames + lags, features), in which row t + k is frame t + lags[k], with zeros past the ends."""
    return np.pad(eeg, ((max(-lags[0], 0), max(lags[-1], 0) + 1), (0, 0)))[max(lags[0], 0) :][
        : len(eeg) + len(lags)
    ]


def apply_weights(eeg: np.ndarray, weights: np.ndarray, lags: range) -> np.ndarray:
    """(frames, outputs) for weights of (lags, features, outputs)."""
    padded = padded_for(eeg, lags)
    return np.sum([padded[k : k + len(eeg)] @ at_lag for k, at_lag in enumerate(weights)], axis=0)


@dataclass(frozen=True)
class Moments:
    """Sums over frames. Those of folds add and subtract, so each frame is multiplied out once."""

    n: int
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    def plus(self, other: "Moments", sign: int = 1) -> "Moments":
        return Moments(
            *(a + sign * b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def covariances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, y = self.x / self.n, self.y / self.n
        return self.xx / self.n - np.outer(x, x), self.xy / self.n - np.outer(x, y), self.yy / self.n - y**2


def moments(pairs: Iterable[tuple[np.ndarray, np.ndarray]], lags: range) -> Moments:
    """Of (eeg, target) pairs. Columns of x run over lags, and within a lag over features."""
    n_lags, heads, tails = len(lags), [], []
    sums: tuple[Any, ...] | None = None
    for eeg, target in pairs:
        padded, y, n = padded_for(eeg.astype(np.float64), lags), target.astype(np.float64), len(eeg)
        against = np.hstack([padded[:n], y, np.ones((n, 1))])
        products = np.vstack([padded[k : k + n].T @ against for k in range(n_lags)])
        own = (n, y.sum(axis=0), (y**2).sum(axis=0), products)
        sums = own if sums is None else tuple(a + b for a, b in zip(sums, own, strict=True))
        heads.append(padded[:n_lags].ravel().copy())
        tails.append(padded[n:].ravel().copy())
    assert sums is not None
    n, y_sum, yy, products = sums
    width = len(products) // n_lags
    # One lag further on, a product differs only by the frame that leaves and the frame that enters.
    change = np.transpose(tails) @ tails - np.transpose(heads) @ heads
    xx = np.empty_like(change)
    xx[:, :width], xx[:width] = products[:, :width], products[:, :width].T
    for row in range(width, len(xx), width):
        xx[row : row + width, width:] = xx[row - width : row, :-width] + change[row - width : row, :-width]
    return Moments(n, products[:, -1], y_sum, xx, products[:, width:-1], yy)


def solve(xx: np.ndarray, xy: np.ndarray, penalty: float) -> np.ndarray:
    regularised = xx.copy()
    regularised.flat[:: len(xx) + 1] += penalty
    try:
        factor = scipy.linalg.cho_factor(regularised.T, lower=True, overwrite_a=True, check_finite=False)
    except scipy.linalg.LinAlgError:
        # The penalty is lost in rounding, and the columns are not independent.
        return np.linalg.lstsq(xx, xy)[0]
    return scipy.linalg.cho_solve(factor, xy, check_finite=False)


def held_out_correlations(total: Moments, held_out: Moments, penalties: Sequence[float]) -> np.ndarray:
    """For each penalty, the mean r on `held_out` of a model fitted on the rest of `total`."""
    # Single precision is ample for ranking penalties, and several times faster.
    xx, xy, _ = (part.astype(np.float32) for part in total.plus(held_out, -1).covariances())
    test_xx, test_xy, test_yy = held_out.covariances()
    weights = np.stack([solve(xx, xy, penalty) for penalty in penalties], axis=1, dtype=np.float64)
    spread = np.einsum("cpo,cpo->po", weights, np.tensordot(test_xx, weights, 1)) * test_yy
    covariance = np.einsum("cpo,co->po", weights, test_xy)
    return np.divide(covariance, np.sqrt(np.abs(spread)), np.zeros_like(spread), where=spread > 0).mean(
        axis=1
    )


def best_penalty(folds: Sequence[Moments], penalties: Sequence[float]) -> float:
    """The one with the highest mean r, each fold being held out in turn. With one fold, the middle one."""
    if len(folds) < 2 or len(penalties) < 2:
        return penalties[len(penalties) // 2]
    total = reduce(Moments.plus, folds)
    scores = np.mean([held_out_correlations(total, fold, penalties) for fold in folds], axis=0)
    return penalties[int(scores.argmax())]
