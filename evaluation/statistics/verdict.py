"""A score beside its controls, and what may be said of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from evaluation.findings import Leak
from evaluation.metrics.metric import Metric
from evaluation.statistics.intervals import Design, interval, p_above_zero, share_interval

ALPHA = 0.01


Verdict = Literal["above-controls", "not-above-controls", "leak"]


@dataclass(frozen=True, slots=True)
class TrialScores:
    """By control: `control_scores` for a paired test, and `null_scores` for each permutation of a permutation test."""

    score: float
    control_scores: Mapping[str, float]
    null_scores: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Comparison:
    value: float
    ci95: tuple[float, float]
    controls: dict[str, float]
    control_ci95: dict[str, tuple[float, float]]
    p_values: dict[str, float]

    @property
    def unbeaten(self) -> list[str]:
        return [name for name, p_value in self.p_values.items() if not p_value < ALPHA]


def compare(predictions: Sequence[TrialScores], design: Design, metric: Metric) -> Comparison:
    scores = np.array([one.score for one in predictions])
    controls = {
        name: np.array([one.control_scores[name] for one in predictions])
        for name in predictions[0].control_scores
    }
    sign = 1 if metric.higher_is_better else -1
    p_values = {name: p_above_zero(sign * (scores - each), design) for name, each in controls.items()}
    for name in predictions[0].null_scores:
        permuted = np.array([one.null_scores[name] for one in predictions]).T
        as_good = sum(sign * design.mean(each - scores) >= -1e-12 for each in permuted)
        controls[name], p_values[name] = permuted.mean(axis=0), (1 + as_good) / (1 + len(permuted))
    span = share_interval if metric.is_share else interval
    return Comparison(
        design.mean(scores),
        span(scores, design, metric.bounds),
        {name: design.mean(each) for name, each in controls.items()},
        {name: span(each, design, metric.bounds) for name, each in controls.items()},
        p_values,
    )


def verdict_of(comparison: Comparison, leaks: Sequence[Leak]) -> Verdict:
    return "leak" if leaks else "not-above-controls" if comparison.unbeaten else "above-controls"


def in_plain_words(
    comparison: Comparison, leaks: Sequence[Leak], metric: Metric, descriptions: Mapping[str, str], data: str
) -> str:
    """Two sentences. `data` says what was decoded, such as 'simulated EEG'."""
    low, high = comparison.ci95
    score = f"{metric.label} is {comparison.value:.3f} (95% interval {low:.3f} to {high:.3f})"
    if leaks:
        reasons = ", and ".join(leak.reason for leak in leaks)
        return f"This score cannot be trusted, because {reasons}. {score} on the {data}."
    candidates = comparison.unbeaten or list(comparison.controls)
    closest = (max if metric.higher_is_better else min)(
        candidates, key=lambda name: comparison.controls[name]
    )
    against = f"{comparison.controls[closest]:.3f} for {descriptions[closest]}"
    if comparison.unbeaten:
        return (
            f"This run does not show that the decoder reads speech from the {data}. {score}, which is not "
            f"reliably better than {against} (p = {comparison.p_values[closest]:.2g}, and {ALPHA} is needed)."
        )
    return (
        f"This decoder gets information about speech from the {data}: on held-out data it beats every control "
        f"at p < {ALPHA}. {score}, against {against}, the closest control."
    )
