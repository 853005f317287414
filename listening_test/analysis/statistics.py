"""Means, intervals and tests in which the rater is the unit, since one rater's votes hang together.

Functions take a frame with the columns `rater`, `value` and `weight`. The mean is sum(value) / sum(weight):
the weight of a score is 1, and that of a count of word errors is the number of words.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from studyio.holm import holm

ALPHA = 0.05


def estimate(
    votes: pd.DataFrame, limits: tuple[float, float] = (-np.inf, np.inf), *, is_share: bool = False
) -> dict[str, Any]:
    """The mean of all votes, with a cluster-robust 95% interval; one rater gives none.

    Where all raters gave as many votes, that is the t interval of the raters' own means.
    """
    sums = votes.groupby("rater")[["value", "weight"]].sum()
    n_raters, total = len(sums), sums["weight"].sum()
    mean = float(sums["value"].sum() / total)
    interval = None
    if n_raters > 1:
        spread = np.sqrt(((sums["value"] - mean * sums["weight"]) ** 2).sum() * n_raters / (n_raters - 1))
        half = stats.t.ppf(0.975, n_raters - 1) * spread / total
        low, high = mean - half, mean + half
        if is_share:
            # Raters who all score 100% would otherwise give an interval of no width.
            floor = stats.binomtest(round(mean * len(votes)), len(votes)).proportion_ci(method="wilson")
            low, high = min(low, floor.low), max(high, floor.high)
        interval = [float(max(low, limits[0])), float(min(high, limits[1]))]
    return {"mean": mean, "ci95": interval, "n": len(votes), "n_raters": n_raters}


def rater_means(votes: pd.DataFrame, by: str) -> pd.DataFrame:
    """Shape (raters, groups), with NaN where a rater has no vote."""
    sums = votes.groupby(["rater", by])[["value", "weight"]].sum()
    return (sums["value"] / sums["weight"]).unstack(by)


def against_zero(differences: np.ndarray) -> dict[str, Any]:
    """A two-sided t test of one difference for each rater. NaN is a rater without one."""
    differences = differences[np.isfinite(differences)]
    n_raters = len(differences)
    mean = float(differences.mean()) if n_raters else None
    test: dict[str, Any] = {"difference": mean, "ci95": None, "n_raters": n_raters, "p": None}
    if mean is None or n_raters < 2:
        return test
    error = differences.std(ddof=1) / np.sqrt(n_raters)
    if error < 1e-12:
        # t would be infinite, even for two raters who happen to agree. The sign test still holds.
        return test | {"p": 1.0 if abs(mean) < 1e-12 else 2.0 ** (1 - n_raters)}
    half = stats.t.ppf(0.975, n_raters - 1) * error
    p = float(2 * stats.t.sf(abs(mean) / error, n_raters - 1))
    return test | {"ci95": [mean - half, mean + half], "p": p}


def with_holm(tests: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add `p_holm` and `significant` to a family of tests."""
    p_values = {index: test["p"] for index, test in enumerate(tests) if test["p"] is not None}
    adjusted = dict(zip(p_values, holm(list(p_values.values())), strict=True))
    return [
        test | {"p_holm": adjusted.get(index), "significant": adjusted.get(index, 1.0) < ALPHA}
        for index, test in enumerate(tests)
    ]


def paired_tests(votes: pd.DataFrame, conditions: Sequence[str]) -> list[dict[str, Any]]:
    """Each pair of conditions, over the raters who heard both."""
    means = {name: column.to_numpy() for name, column in rater_means(votes, "condition").items()}
    return with_holm(
        [
            {"first": first, "second": second} | against_zero(means[first] - means[second])
            for first, second in itertools.combinations(conditions, 2)
        ]
    )


def krippendorff_alpha(units: pd.Series, answers: pd.Series, *, nominal: bool) -> float | None:
    """Agreement among answers to the same unit: 1 is perfect, 0 is chance. None where it is undefined."""
    frame = pd.DataFrame({"unit": units, "answer": answers})
    frame = frame[frame.duplicated("unit", keep=False)]
    if frame["answer"].nunique() < 2:
        return None
    by_unit = frame.groupby("unit")["answer"]
    sizes, n_answers = by_unit.size(), len(frame)
    if nominal:
        same = (frame.groupby(["unit", "answer"]).size() ** 2).groupby("unit").sum()
        observed = ((sizes**2 - same) / (sizes - 1)).sum()
        expected = (n_answers**2 - (frame["answer"].value_counts() ** 2).sum()) / (n_answers - 1)
    else:
        observed, expected = (sizes * by_unit.var()).sum(), n_answers * frame["answer"].var()
    return float(1 - observed / expected)
