"""The standard error of a mean, or of a difference of two, where both raters and items are samples.

The variance is cluster-robust in two ways: that over raters plus that over items, less what both contain. Where
every rater heard every item, this is the quasi-F test of a two-way random-effects ANOVA. What two groups share,
be it raters or items, cancels in their difference, so one formula serves paired and separate panels.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True)
class Uncertainty:
    """`item_share` is the part of the variance that only more items would lower."""

    error: float
    freedom: float
    item_share: float


class _Clusters:
    """One way of clustering the votes of several groups."""

    def __init__(
        self, group: np.ndarray, cluster: np.ndarray, residual: np.ndarray, share: np.ndarray
    ) -> None:
        n_clusters = cluster.max() + 1
        keys, place = np.unique(group * n_clusters + cluster, return_inverse=True)
        rows, columns = np.divmod(keys, n_clusters)
        shares = np.bincount(place, share)

        def products(values: np.ndarray) -> np.ndarray:
            matrix = sparse.csr_array((values, (rows, columns)))
            return (matrix @ matrix.T).toarray()

        # A cluster pulls the mean towards itself, which shrinks its residual (Bell and McCaffrey, 2002).
        self._sums = products(np.bincount(place, residual) / np.sqrt(np.maximum(1 - shares, 1e-6)))
        self._shares, self._squares = products(shares), products(shares**2)
        self.counts = products(np.ones(len(keys))).astype(int)

    def variance(self, a: int, b: int | None) -> tuple[float, float]:
        """With its degrees of freedom, which are fewer where a few clusters hold most of the votes."""
        sums, shares, squares = self._sums, self._shares, self._squares
        if b is None:
            return sums[a, a], max(shares[a, a] ** 2 / squares[a, a] - 1, 1)
        n_effective = (shares[a, a] + shares[b, b]) ** 2 / (squares[a, a] + squares[b, b] + 2 * squares[a, b])
        overlap = shares[a, b] / np.sqrt(shares[a, a] * shares[b, b])
        return max(sums[a, a] + sums[b, b] - 2 * sums[a, b], 0), max(n_effective - 2 + overlap, 1)


class GroupMeans:
    """`votes` has the columns `rater`, `item`, `value` and `weight`. A mean is sum(value) / sum(weight)."""

    def __init__(self, votes: pd.DataFrame, by: pd.Series) -> None:
        group, names = pd.factorize(by)
        value, weight = (votes[column].to_numpy(float) for column in ("value", "weight"))
        total = np.bincount(group, weight)
        self.places = {name: place for place, name in enumerate(names)}
        self.means, self.n_votes = np.bincount(group, value) / total, np.bincount(group)
        residual, share = (value - self.means[group] * weight) / total[group], weight / total[group]
        rater, item = (pd.factorize(votes[column])[0] for column in ("rater", "item"))
        cell = pd.factorize(rater * (item.max() + 1) + item)[0]
        self._ways = [_Clusters(group, cluster, residual, share) for cluster in (rater, item, cell)]
        self.n_raters, self.n_items = (way.counts for way in self._ways[:2])

    def uncertainty(self, a: int, b: int | None = None) -> Uncertainty:
        """Of one group's mean, or of its difference from another's. It takes two raters in each."""
        (raters, by_raters), (items, by_items), (cells, by_cells) = (way.variance(a, b) for way in self._ways)
        if b is None and self.n_items[a, a] == 1:
            return Uncertainty(np.sqrt(raters), by_raters, 0.0)
        # The cells' variance holds a little of the raters' and the items' own.
        both = max(cells - (raters - cells) / by_items - (items - cells) / by_raters, 0)
        raters, items = max(raters, both), max(items, both)
        if (total := raters + items - both) < 1e-20:
            return Uncertainty(0.0, min(by_raters, by_items), 0.0)
        parts = raters**2 / by_raters + items**2 / by_items + both**2 / min(by_raters * by_items, by_cells)
        return Uncertainty(
            np.sqrt(total), max(total**2 / parts, min(by_raters, by_items)), (items - both) / total
        )
