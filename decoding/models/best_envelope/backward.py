"""Plain ridge as a source. It assumes least about the response, so it leads where the response is strong."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from decoding.data.scratch import ScratchArrays
from decoding.lagged_regression import Moments, apply_weights, best_penalty, moments
from decoding.models.best_envelope.trials import ANYONE, Fitted, ScaledTrial
from decoding.ridge_regression import solve_ridge

# In mean variances of a channel.
_PENALTIES = (0.001, 0.01, 0.1, 0.3, 1.0, 10.0)


def fit_ridge(
    folds: Sequence[Sequence[ScaledTrial]], lags: range, scratch: ScratchArrays, decoded: int | slice = 0
) -> Fitted:
    """A subject's `weights` are (lags, channels, outputs). `decoded` picks the features, by default the envelope."""
    arrays: dict[str, dict[str, np.ndarray]] = {}
    without: dict[tuple[str, int], np.ndarray] = {}

    def fit(subject: str, by_fold: dict[int, Moments]) -> None:
        total = reduce(Moments.plus, by_fold.values())
        variance = total.xx.diagonal().mean() / total.n or 1.0
        penalty = best_penalty(list(by_fold.values()), [each * variance for each in _PENALTIES])
        arrays[subject] = {"weights": _weights(total, penalty, lags)}
        if len(by_fold) > 1:
            for index, own in by_fold.items():
                without[subject, index] = _weights(total.plus(own, -1), penalty, lags)

    everyone: dict[int, Moments] = {}
    for subject in sorted({trial.subject for fold in folds for trial in fold}):
        own_trials = [[trial for trial in fold if trial.subject == subject] for fold in folds]
        by_fold = {
            index: moments(((trial.signal, np.c_[trial.features[:, decoded]]) for trial in own), lags)
            for index, own in enumerate(own_trials)
            if own
        }
        fit(subject, by_fold)
        everyone |= {k: everyone[k].plus(own) if k in everyone else own for k, own in by_fold.items()}
    fit(ANYONE, everyone)

    def held_out(trial: ScaledTrial, index: int) -> np.ndarray:
        pooled = without.get((ANYONE, index), arrays[ANYONE]["weights"])
        return scratch.keep(
            apply_weights(trial.signal, without.get((trial.subject, index), pooled), lags)[:, decoded]
        )

    return Fitted(arrays, {}, [held_out(trial, index) for index, fold in enumerate(folds) for trial in fold])


def _weights(sums: Moments, penalty: float, lags: range) -> np.ndarray:
    xx, xy, _ = (part.astype(np.float32) for part in sums.covariances())
    return solve_ridge(xx, xy, penalty).reshape(len(lags), -1, xy.shape[1])
