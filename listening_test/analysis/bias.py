"""Scores corrected for raters who are harsh, generous or erratic. A condition is the thing being rated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Rounding to whole points alone leaves this much variance. Without a floor, a rater whose few votes
# happen to fit would get all the weight.
_MIN_VARIANCE = 1 / 12
_MIN_VOTES_FOR_VARIANCE = 3
_MAX_ROUNDS = 1000


@dataclass(frozen=True)
class RaterModel:
    """`removed` is each condition's mean after subtracting each rater's mean offset (ITU-T P.913).

    `corrected` comes from the model score = quality + rater's bias + rater's noise, fitted by alternating
    projection (ITU-T P.910), in which erratic raters weigh less.
    """

    removed: dict[str, float]
    corrected: dict[str, float]
    bias: dict[str, float]
    inconsistency: dict[str, float]


def fit_rater_model(votes: pd.DataFrame) -> RaterModel:
    """`votes` has the columns rater, condition and score."""
    rater, raters = pd.factorize(votes["rater"])
    condition, conditions = pd.factorize(votes["condition"])
    score = votes["score"].to_numpy(float)
    equal = np.ones(len(score))

    def mean_by(group: np.ndarray, values: np.ndarray, weights: np.ndarray = equal) -> np.ndarray:
        return np.bincount(group, values * weights) / np.bincount(group, weights)

    quality = mean_by(condition, score)
    bias = mean_by(rater, score - quality[condition])
    removed = mean_by(condition, score - bias[rater])
    has_enough = np.bincount(rater) >= _MIN_VOTES_FOR_VARIANCE
    for _ in range(_MAX_ROUNDS):
        squares = (score - quality[condition] - bias[rater]) ** 2
        variance = np.where(has_enough, mean_by(rater, squares), squares.mean())
        weights = 1 / np.maximum(variance, _MIN_VARIANCE)
        before, quality = quality, mean_by(condition, score - bias[rater], weights[rater])
        bias = mean_by(rater, score - quality[condition])
        if np.abs(quality - before).max() < 1e-9:
            break
    return RaterModel(
        removed=dict(zip(conditions, removed.tolist(), strict=True)),
        corrected=dict(zip(conditions, (quality + bias.mean()).tolist(), strict=True)),
        bias=dict(zip(raters, (bias - bias.mean()).tolist(), strict=True)),
        inconsistency=dict(zip(raters, np.sqrt(variance).tolist(), strict=True)),
    )
