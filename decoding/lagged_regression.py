"""Ridge regression on lagged copies of a signal, without ever building the lagged matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np

from decoding.ridge_regression import solve_ridge

_EDGES_AT_ONCE = 256


def lags_in_frames(lags_s: tuple[float, float], rate: float) -> range:
    return range(round(lags_s[0] * rate), round(lags_s[1] * rate) + 1)


def padded_for(eeg: np.ndarray, lags: range) -> np.ndarray:
    """(frames + lags, features), in which row t + k is frame t + lags[k], with zeros past the ends."""
    padded = np.zeros((len(eeg) + len(lags), eeg.shape[1]), eeg.dtype)
    rows, kept = padded[max(-lags[0], 0) :], eeg[max(lags[0], 0) :]
    rows[: len(kept)] = kept[: len(rows)]
    return padded


def apply_weights(eeg: np.ndarray, weights: np.ndarray, lags: range) -> np.ndarray:
    """(frames, outputs) for weights of (lags, features, outputs)."""
    padded, (n_lags, _, n_outputs) = padded_for(eeg, lags), weights.shape
    output = np.zeros((len(eeg), n_outputs), np.result_type(eeg, weights))
    if n_outputs == 1:  # All lags in one product, which is several times faster than one vector for each.
        products = weights[:, :, 0] @ padded.T
        for k in range(n_lags):
            output[:, 0] += products[k, k : k + len(eeg)]
    else:
        for k in range(n_lags):
            output += padded[k : k + len(eeg)] @ weights[k]
    return output


def lagged_products(later: np.ndarray, earlier: np.ndarray, lags: range) -> np.ndarray:
    """(lags, columns of `later`, columns of `earlier`): the sums over t of later[t + lag] * earlier[t]."""
    before, after = max(-lags[0], 0), max(lags[-1], 0)
    padded = np.pad(later, ((before, after), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(earlier), axis=0)
    return windows[before + lags[0] : before + lags[-1] + 1] @ earlier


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
    n_lags, remaining = len(lags), iter(pairs)
    sums: list[Any] = [0] * 5
    while True:
        heads, tails = [], []
        for eeg, target in islice(remaining, _EDGES_AT_ONCE):
            padded, y, n = padded_for(eeg.astype(np.float64), lags), target.astype(np.float64), len(eeg)
            against = np.hstack([padded[:n], y, np.ones((n, 1))])
            products = np.vstack([padded[k : k + n].T @ against for k in range(n_lags)])
            for index, own in enumerate((n, y.sum(axis=0), (y**2).sum(axis=0), products)):
                sums[index] += own
            heads.append(padded[:n_lags].ravel().copy())
            tails.append(padded[n:].ravel().copy())
        if not heads:
            break
        # One lag further on, a product differs only by the frame that leaves and the frame that enters.
        entering, leaving = np.array(tails), np.array(heads)
        sums[4] += entering.T @ entering - leaving.T @ leaving
    n, y_sum, yy, products, change = sums
    width = len(products) // n_lags
    xx = np.empty_like(change)
    xx[:, :width], xx[:width] = products[:, :width], products[:, :width].T
    for row in range(width, len(xx), width):
        xx[row : row + width, width:] = xx[row - width : row, :-width] + change[row - width : row, :-width]
    return Moments(n, products[:, -1], y_sum, xx, products[:, width:-1], yy)


def held_out_correlations(
    total: Moments, held_out: Moments, penalties: Sequence[float] | Sequence[np.ndarray]
) -> np.ndarray:
    """For each penalty, the mean r on `held_out` of a model fitted on the rest of `total`."""
    # Single precision is ample for ranking penalties, and several times faster.
    xx, xy, _ = (part.astype(np.float32) for part in total.plus(held_out, -1).covariances())
    test_xx, test_xy, test_yy = held_out.covariances()
    weights = np.stack([solve_ridge(xx, xy, penalty) for penalty in penalties], axis=1, dtype=np.float64)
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
