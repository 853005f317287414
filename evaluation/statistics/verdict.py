"""A score beside its controls, and the verdict.

One permutation test gives the scores of chance. A control at chance is beaten when chance is: testing against its own
noisy scores would only lose power. A control that is above chance has to be beaten trial by trial.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
from scipy import stats

from decoding.data.mapped import being_read
from evaluation.findings import Leak
from evaluation.metrics.metric import Metric
from evaluation.statistics.intervals import Design, interval, p_above_zero, share_interval, standard_error

ALPHA, POWER = 0.01, 0.8
# A control counts as above chance from here, which is sooner than the decoder does.
_CONTROL_ALPHA = 0.025
# Cross-validation puts a decoder's chance a little under a constant guess, which is no better for that.
_NEAR_CHANCE_SD = 0.25

Verdict = Literal["above-controls", "not-above-controls", "leak"]


class ControlTraits(Protocol):
    @property
    def reads_eeg(self) -> bool: ...

    @property
    def retrains(self) -> bool: ...


@dataclass(frozen=True, slots=True)
class TrialScores:
    """By control: `control_scores` for a paired test, and `null_scores` for each permutation of a permutation test."""

    score: float
    control_scores: Mapping[str, float]
    null_scores: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Comparison:
    """`smallest_detectable` is the true score that would beat every control with a probability of `POWER`.

    `p_over_subjects` is the largest p of paired tests with subjects as units, where there are enough of them.
    """

    value: float
    ci95: tuple[float, float]
    controls: dict[str, float]
    control_ci95: dict[str, tuple[float, float]]
    p_values: dict[str, float]
    smallest_detectable: float | None = None
    p_over_subjects: float | None = None

    @property
    def unbeaten(self) -> list[str]:
        return [name for name, p_value in self.p_values.items() if not p_value < ALPHA]


@dataclass(frozen=True)
class _Test:
    """`critical` is the gain that the mean score must exceed. Gains are scores, turned so that more is better."""

    p_value: float
    critical: float


@dataclass(frozen=True)
class _Chance:
    """Gains under a permutation test: the mean of all trials for each permutation, and each trial's own mean."""

    by_permutation: np.ndarray
    by_trial: np.ndarray

    def test(self, gain: float, baseline: float = -np.inf) -> _Test:
        """With chance raised to the `baseline`, where that is higher. Ties count half, which is the mid-p value."""
        null = np.sort(self.by_permutation)
        if (excess := baseline - null.mean()) > _NEAR_CHANCE_SD * null.std():
            null += excess

        def p_value(score: np.ndarray | float) -> Any:
            n_lower = np.searchsorted(null, score - 1e-6) + np.searchsorted(null, score + 1e-6, "right")
            return (1 + len(null) - n_lower / 2) / (1 + len(null))

        return _Test(float(p_value(gain)), null[p_value(null) >= ALPHA].max(initial=null[0]))

    def is_below(self, gains: np.ndarray, design: Design, control: ControlTraits) -> bool:
        design = replace(design, cross_validated=design.cross_validated * control.retrains)
        is_far = design.mean(gains) > np.quantile(self.by_permutation, 1 - _CONTROL_ALPHA) + 1e-6
        return is_far or p_above_zero(gains - self.by_trial, design.of_these_subjects()) < _CONTROL_ALPHA


def compare(
    predictions: Sequence[TrialScores], design: Design, metric: Metric, traits: Mapping[str, ControlTraits]
) -> Comparison:
    sign, first = 1 if metric.higher_is_better else -1, predictions[0]
    own = sign * np.array([one.score for one in predictions])
    gains = {n: sign * np.array([one.control_scores[n] for one in predictions]) for n in first.control_scores}
    chances = {name: _chance(predictions, name, design, sign) for name in first.null_scores}
    tests = {
        name: _test(own, each, traits[name], list(chances.values()), design) for name, each in gains.items()
    }
    for name, chance in chances.items():
        gains[name], tests[name] = chance.by_trial, chance.test(design.mean(own))
    span = share_interval if metric.is_share else interval
    critical = max(test.critical for test in tests.values())
    spread = max(
        (each.by_permutation.std() for each in chances.values()), default=standard_error(own, design)
    )
    return Comparison(
        design.mean(sign * own),
        span(sign * own, design, metric.bounds),
        {name: design.mean(sign * each) for name, each in gains.items()},
        {name: span(sign * each, design, metric.bounds) for name, each in gains.items()},
        {name: test.p_value for name, test in tests.items()},
        _smallest_detectable(sign * critical, spread, metric, len(own)),
        max(p_above_zero(own - each, design) for each in gains.values())
        if design.unit == "subject"
        else None,
    )


def verdict_of(comparison: Comparison, leaks: Sequence[Leak]) -> Verdict:
    return "leak" if leaks else "not-above-controls" if comparison.unbeaten else "above-controls"


def _chance(predictions: Sequence[TrialScores], name: str, design: Design, sign: int) -> _Chance:
    total, by_trial = np.zeros(len(predictions[0].null_scores[name])), []
    for one, weight in zip(predictions, design.weights, strict=True):
        gains = sign * being_read(one.null_scores[name]).astype(np.float64)
        total += weight * gains
        by_trial.append(gains.mean())
    return _Chance(total / design.weights.sum(), np.array(by_trial))


def _test(
    own: np.ndarray, gains: np.ndarray, control: ControlTraits, chances: Sequence[_Chance], design: Design
) -> _Test:
    # Without EEG, a control's score on these trials is known exactly.
    baseline = -np.inf if control.reads_eeg else design.mean(gains)
    tests = [chance.test(design.mean(own), baseline) for chance in chances]
    if not chances or (control.reads_eeg and any(each.is_below(gains, design, control) for each in chances)):
        margin = stats.t.isf(ALPHA, max(design.n_units - 1, 1)) * standard_error(own - gains, design)
        is_possible = 0.5 ** len(own) < ALPHA
        critical = design.mean(gains) + margin if is_possible else np.inf
        tests.append(_Test(p_above_zero(own - gains, design), critical))
    return _Test(max(test.p_value for test in tests), max(test.critical for test in tests))


def _smallest_detectable(critical: float, spread: float, metric: Metric, n_trials: int) -> float | None:
    """None where no score within the metric's range would do."""
    low, high = metric.bounds
    if not low < critical < high:
        return None
    if metric.is_share and metric.higher_is_better:
        # The rate at which more trials than the critical number are right that often.
        n_needed = int(critical * n_trials + 1e-6) + 1
        return float(stats.beta.ppf(POWER, n_needed, n_trials - n_needed + 1))
    margin = stats.norm.ppf(POWER) * spread
    return float(np.clip(critical + (margin if metric.higher_is_better else -margin), low, high))
