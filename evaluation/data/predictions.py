"""A test example's outputs and scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.run import Run
from evaluation.data.models import FittedModel
from evaluation.statistics.intervals import Design
from evaluation.statistics.verdict import TrialScores


@dataclass(frozen=True, slots=True)
class Prediction(TrialScores):
    """`control_outputs` has the first draw of the controls that are shown and measured beside the output."""

    model: FittedModel
    example: Example
    output: Output
    control_outputs: Mapping[str, Output]
    weight: float


def models_of(predictions: Sequence[Prediction]) -> list[FittedModel]:
    return list(dict.fromkeys(one.model for one in predictions))


def cross_validated_share(run: Run) -> float:
    """The share of a fold's training trials that other folds test."""
    folds = run.split.folds
    tested = {part.trial for fold in folds for part in fold.test}
    trained = {part.trial for part in folds[0].train}
    return len(tested & trained) / len(trained) if len(folds) > 1 else 0.0


def design_of(predictions: Sequence[Prediction], run: Run) -> Design:
    trials = [one.example.trial for one in predictions]
    return Design(
        [trial.subject for trial in trials],
        [trial.id for trial in trials],
        np.array([one.weight for one in predictions]),
        cross_validated_share(run),
    )
