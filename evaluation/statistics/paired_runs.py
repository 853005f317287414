"""Two runs compared on the trials that both have scored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from evaluation.statistics.intervals import Design, interval, p_above_zero

# Score and weight, by trial and whatever else tells its scores apart, such as the time segment.
Scores = dict[tuple[str, ...], tuple[float, float]]


def main_scores(results: Mapping[str, Any]) -> Scores:
    return {
        (row["trial"], str(row["stretch"] and list(row["stretch"]))): (row["score"], row["weight"])
        for row in results["trials"]
    }


def sound_scores(results: Mapping[str, Any], measure: str) -> Scores:
    rows = results.get("speech", {}).get("trials", [])
    return {row["item"].partition("_from-")[::2]: (row["decoded"][measure], 1.0) for row in rows}


@dataclass(frozen=True)
class Paired:
    before: np.ndarray
    after: np.ndarray
    design: Design

    @property
    def change(self) -> float:
        return self.design.mean(self.after - self.before)

    @property
    def change_ci95(self) -> tuple[float, float]:
        return interval(self.after - self.before, self.design, (-np.inf, np.inf))

    @property
    def change_percent(self) -> float:
        reference = self.design.mean(self.before)
        return 100 * self.change / abs(reference) if reference else np.nan

    def p_of_change(self, rise: bool) -> float:
        """One-sided, for a rise or a fall."""
        return p_above_zero((self.after - self.before) * (1 if rise else -1), self.design)


def pair(before: Scores, after: Scores, subjects: Mapping[str, str], cross_validated: bool) -> Paired | None:
    """`subjects` is by trial. None where the two share no trial whose scores are numbers."""
    shared = [key for key in before if key in after]
    table = np.array([(*before[key], after[key][0]) for key in shared], dtype=float).reshape(-1, 3)
    usable = np.isfinite(table).all(axis=1)
    if not (trials := [key[0] for key, is_usable in zip(shared, usable, strict=True) if is_usable]):
        return None
    first, weights, second = table[usable].T
    return Paired(
        first, second, Design([subjects[trial] for trial in trials], trials, weights, cross_validated)
    )
