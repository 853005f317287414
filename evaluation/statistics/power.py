"""How often a study of a given size ends `above-controls`, for a given true score of held-out data.

The scores' spreads are those of cross-validated runs on real listening EEG and on the realistic simulator.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Literal

from scipy import stats

from evaluation.statistics.intervals import MIN_SUBJECTS_AS_UNITS
from evaluation.statistics.verdict import ALPHA, POWER

PlannedMetric = Literal["accuracy", "pearson_r"]
MOST_TRIALS, MOST_SUBJECTS = 100_000, 1000

# An envelope and a decoder's output agree by chance like so many independent pairs: in a trial, and in each second.
_VALUES_PER_TRIAL, _VALUES_PER_S = 20.0, 4.5
# By how much cross-validation raises the variance: at chance, and around a true effect.
_VARIANCE_FACTORS = {"accuracy": (1.6, 1.35), "pearson_r": (1.6, 1.6)}
# The SD of subjects' effects, as a share of their mean.
_BETWEEN_SUBJECTS = 0.35
# Of runs that beat chance, some still lose to a control that was lucky.
_LOST_TO_CONTROLS = 0.04
# The realistic simulator's envelope r with much training, and the seconds that give half of its square.
_BEST_R, _HALF_LEARNT_S = 0.16, 20.0


@dataclass(frozen=True)
class StudySize:
    """`n_trials` is of each subject."""

    n_subjects: int
    n_trials: int
    trial_s: float
    n_words: int


@dataclass(frozen=True)
class Effect:
    metric: PlannedMetric
    value: float


def chance_of(metric: PlannedMetric, size: StudySize) -> float:
    return 1 / size.n_words if metric == "accuracy" else 0.0


def typical_effect(metric: PlannedMetric, size: StudySize) -> Effect:
    """An accuracy a third of the way from chance to perfect, or the envelope r of the realistic simulator."""
    if metric == "accuracy":
        return Effect(metric, round((1 + 2 * chance_of(metric, size)) / 3, 3))
    seconds = size.n_trials * size.trial_s
    return Effect(metric, round(_BEST_R * math.sqrt(seconds / (seconds + _HALF_LEARNT_S)), 3))


def _variances(effect: Effect, size: StudySize) -> tuple[float, float]:
    """Of one subject's score: at chance, and over subjects who have the effect."""
    chance, (at_chance, at_effect) = chance_of(effect.metric, size), _VARIANCE_FACTORS[effect.metric]
    if effect.metric == "accuracy":
        null, own = (share * (1 - share) / size.n_trials for share in (chance, effect.value))
    else:
        null = own = 1 / (size.n_trials * (_VALUES_PER_TRIAL + _VALUES_PER_S * size.trial_s))
    between = (_BETWEEN_SUBJECTS * min(effect.value - chance, 1 - effect.value)) ** 2
    return at_chance * null, at_effect * own + between


def power(effect: Effect, size: StudySize) -> float:
    """For a verdict that covers these subjects."""
    # Each fold needs every word in training.
    if size.n_trials < (2 * size.n_words if effect.metric == "accuracy" else 2):
        return 0.0
    null_sd, sd = (math.sqrt(variance / size.n_subjects) for variance in _variances(effect, size))
    critical = chance_of(effect.metric, size) + stats.norm.isf(ALPHA) * null_sd
    margin = (effect.value - critical) / max(sd, 1e-9)
    return float(stats.norm.cdf(margin) * (1 - _LOST_TO_CONTROLS * stats.norm.sf(margin - 1.5))) * (
        critical < 1
    )


def power_in_general(effect: Effect, size: StudySize) -> float:
    """For a verdict that covers people in general, which a t-test over subjects must bear out too."""
    if size.n_subjects < MIN_SUBJECTS_AS_UNITS:
        return 0.0
    null, variance = _variances(effect, size)
    # The test is paired, and the noisiest control adds its own variance.
    sd = math.sqrt((variance + null / 2) / size.n_subjects)
    shift, freedom = (effect.value - chance_of(effect.metric, size)) / sd, size.n_subjects - 1
    over_subjects = stats.nct.sf(stats.t.isf(ALPHA, freedom), freedom, min(shift, 30))
    return min(power(effect, size), float(over_subjects))


def trials_needed(effect: Effect, size: StudySize) -> int | None:
    """Of each subject, for `POWER`. None where no number will do."""
    counts = range(1, MOST_TRIALS + 1)
    index = bisect_left(counts, POWER, key=lambda count: power(effect, replace(size, n_trials=count)))
    return counts[index] if index < len(counts) else None


def subjects_needed(effect: Effect, size: StudySize, in_general: bool = False) -> int | None:
    chance_with = power_in_general if in_general else power
    counts = range(1, MOST_SUBJECTS + 1)
    return next((n for n in counts if chance_with(effect, replace(size, n_subjects=n)) >= POWER), None)
