"""Means with their intervals, tests between them, and agreement among raters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from listening_test.analysis.variance import GroupMeans, Uncertainty
from listening_test.sample_size import ALPHA
from studyio.holm import holm


def _interval(centre: float, spread: Uncertainty) -> list[float]:
    half = float(special.stdtrit(spread.freedom, 0.975) * spread.error)
    return [centre - half, centre + half]


def estimate(
    groups: GroupMeans, name: str, limits: tuple[float, float] = (-np.inf, np.inf), *, is_share: bool = False
) -> dict[str, Any]:
    """One rater gives no interval, and one item an interval for that item alone."""
    place = groups.places[name]
    mean, n_votes = float(groups.means[place]), int(groups.n_votes[place])
    n_raters, n_items = int(groups.n_raters[place, place]), int(groups.n_items[place, place])
    found = {
        "mean": mean,
        "ci95": None,
        "n": n_votes,
        "n_raters": n_raters,
        "n_items": n_items,
        "item_share": None,
    }
    if n_raters < 2:
        return found
    spread = groups.uncertainty(place)
    low, high = _interval(mean, spread)
    if is_share:
        # Raters who all score 100% would otherwise give an interval of no width.
        floor = stats.binomtest(round(mean * n_votes), n_votes).proportion_ci(method="wilson")
        low, high = min(low, floor.low), max(high, floor.high)
    interval = [float(max(low, limits[0])), float(min(high, limits[1]))]
    return found | {"ci95": interval, "item_share": float(spread.item_share) if n_items > 1 else 1.0}


def difference(groups: GroupMeans, first: str, second: str | float) -> dict[str, Any]:
    """A two-sided test of a mean against another, or against a number. Each needs two raters and two items."""
    a, b = groups.places[first], groups.places[second] if isinstance(second, str) else None
    gap = float(groups.means[a] - (second if b is None else groups.means[b]))
    other = a if b is None else b
    n_raters, n_items = (
        int(n[a, a] + n[other, other] - n[a, other]) for n in (groups.n_raters, groups.n_items)
    )
    test = {
        "difference": gap,
        "ci95": None,
        "n_raters": n_raters,
        "n_items": n_items,
        "p": None,
        "item_share": None,
    }
    if b is not None:
        test["paired"] = bool(groups.n_raters[a, b])
    fewest = min(int(n[place, place]) for n in (groups.n_raters, groups.n_items) for place in (a, other))
    if fewest < 2:
        return test
    spread = groups.uncertainty(a, b)
    if spread.error < 1e-9:
        # t would be infinite, even for two raters who happen to agree. The sign test still holds.
        return test | {"p": 1.0 if abs(gap) < 1e-9 else 2.0 ** (1 - fewest)}
    p = float(2 * special.stdtr(spread.freedom, -abs(gap) / spread.error))
    return test | {"ci95": _interval(gap, spread), "p": p, "item_share": float(spread.item_share)}


def with_holm(tests: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add `p_holm` and `significant` to a family of tests."""
    p_values = {index: test["p"] for index, test in enumerate(tests) if test["p"] is not None}
    adjusted = dict(zip(p_values, holm(list(p_values.values())), strict=True))
    return [
        test | {"p_holm": adjusted.get(index), "significant": adjusted.get(index, 1.0) < ALPHA}
        for index, test in enumerate(tests)
    ]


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
