"""Banded ridge regression: a penalty for each kind of feature, chosen on inner folds."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from decoding.lagged_regression import Moments, held_out_correlations
from decoding.ridge_regression import solve_ridge

_MOST_SWEEPS = 3


class BandedRidge:
    """`bands` has the band of each column of the folds' lagged features, counted from 0."""

    def __init__(self, folds: Sequence[Moments], bands: np.ndarray) -> None:
        self._folds, self._bands, self.total = folds, bands, reduce(Moments.plus, folds)
        self._known: dict[tuple[float, ...], float] = {}

    def without(self, band: int) -> "BandedRidge":
        """The later bands move down by one."""
        kept = self._bands != band
        folds = [
            Moments(each.n, each.x[kept], each.y, each.xx[kept][:, kept], each.xy[kept], each.yy)
            for each in self._folds
        ]
        return BandedRidge(folds, self._bands[kept] - (self._bands[kept] > band))

    def weights(self, penalties: Sequence[float]) -> np.ndarray:
        return solve_ridge(*self.total.covariances()[:2], np.array(penalties)[self._bands])

    def best_of(self, choices: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
        """The one with the highest mean r, each fold being held out in turn."""
        if new := [choice for choice in choices if choice not in self._known]:
            by_column = [np.array(choice, np.float32)[self._bands] for choice in new]
            scores = np.mean(
                [held_out_correlations(self.total, fold, by_column) for fold in self._folds], axis=0
            )
            self._known |= zip(new, scores.tolist(), strict=True)
        return max(choices, key=self._known.__getitem__)

    def search(self, penalties: Sequence[float], start: tuple[float, ...] | None = None) -> tuple[float, ...]:
        """From the best common penalty, one band at a time until none changes. With one fold, the middle one."""
        n_bands = self._bands.max() + 1
        if min(len(self._folds), len(penalties)) < 2:
            return (penalties[len(penalties) // 2],) * n_bands
        best = start or self.best_of([(penalty,) * n_bands for penalty in penalties])
        for _ in range(_MOST_SWEEPS):
            before = best
            for band in range(n_bands):
                best = self.best_of([best, *((*best[:band], each, *best[band + 1 :]) for each in penalties)])
            if best == before:
                break
        return best
