"""Intervals and paired tests whose units are subjects or trials, never frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import stats

# Fewer subjects say too little about people in general, and the test is then about these subjects' trials.
MIN_SUBJECTS_AS_UNITS = 6


@dataclass(frozen=True)
class Design:
    """Whose each score is. A weight lets an error rate count each sentence by its length.

    `cross_validated` is the share of a fold's training trials that other folds test.
    """

    subjects: Sequence[str]
    trials: Sequence[str]
    weights: np.ndarray
    cross_validated: float = 0.0

    @cached_property
    def unit(self) -> Literal["subject", "trial", "stretch"]:
        if len(set(self.subjects)) >= MIN_SUBJECTS_AS_UNITS:
            return "subject"
        # A continuous recording is one trial, and only its time segments can vary.
        return "trial" if len(set(self.trials)) >= min(MIN_SUBJECTS_AS_UNITS, len(self.trials)) else "stretch"

    @cached_property
    def labels(self) -> np.ndarray:
        """The index of each score's unit."""
        of_unit = {"subject": self.subjects, "trial": self.trials, "stretch": range(len(self.trials))}
        return np.unique(np.array(of_unit[self.unit]), return_inverse=True)[1]

    @cached_property
    def n_units(self) -> int:
        return int(self.labels.max()) + 1

    def of_these_subjects(self) -> "Design":
        """With trials as the units, however many subjects there are."""
        return Design([""] * len(self.subjects), self.trials, self.weights, self.cross_validated)

    def mean(self, scores: np.ndarray) -> float:
        return float(np.average(scores, weights=self.weights))

    def where(self, chosen: np.ndarray) -> "Design":
        """Of the scores with these indices."""
        subjects, trials = ([names[index] for index in chosen] for names in (self.subjects, self.trials))
        return Design(subjects, trials, self.weights[chosen], self.cross_validated)


def standard_error(scores: np.ndarray, design: Design) -> float:
    """Of the weighted mean, with the scores of one unit taken as one cluster."""
    if (n_units := design.n_units) < 2:
        return np.inf
    residuals = np.bincount(design.labels, design.weights * (scores - design.mean(scores)))
    variance = n_units / (n_units - 1) * (residuals**2).sum() / design.weights.sum() ** 2
    # Under cross-validation a chance likeness of two trials scores twice, once with each as the test.
    return float(np.sqrt(variance * (1 if design.unit == "subject" else 1 + design.cross_validated)))


def interval(scores: np.ndarray, design: Design, bounds: tuple[float, float]) -> tuple[float, float]:
    """The 95% t interval of the mean, cut to the metric's range."""
    if design.n_units < 2:
        return bounds
    half = stats.t.ppf(0.975, design.n_units - 1) * standard_error(scores, design)
    low, high = np.clip(design.mean(scores) + np.array([-half, half]), *bounds)
    return float(low), float(high)


def share_interval(scores: np.ndarray, design: Design, bounds: tuple[float, float]) -> tuple[float, float]:
    """Like `interval`. All right or all wrong has no spread, yet is not certain: it gets the binomial limit."""
    reach = 1 - 0.025 ** (1 / design.n_units)
    if not scores.any():
        return 0.0, reach
    return (1 - reach, 1.0) if (scores == 1).all() else interval(scores, design, bounds)


def p_above_zero(gains: np.ndarray, design: Design) -> float:
    """One-sided p that the mean of paired differences is no more than zero."""
    error, mean = standard_error(gains, design), design.mean(gains)
    if design.n_units < 2 or not gains.any():
        return 1.0
    p_value = float(stats.t.sf(mean / error, design.n_units - 1)) if error else float(mean <= 0)
    # A few equal differences have no spread, yet no test can do better than that many tosses of a coin.
    return max(p_value, 0.5 ** np.count_nonzero(gains))
