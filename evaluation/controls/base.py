"""The interface of a control."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from evaluation.data.evidence import Evidence
from evaluation.data.models import FittedModel
from evaluation.data.predictions import cross_validated_share
from evaluation.findings import Check


@dataclass(frozen=True)
class Context:
    """What a control is given. The functions are the task's, and `running` has the controls before it that run."""

    evidence: Evidence
    models: Sequence[FittedModel]
    # The decoder's, for each test example.
    outputs: Mapping[Example, Output]
    score: Callable[[FittedModel, Example, Output], float]
    weight: Callable[[Example], float]
    correlated: Callable[[FittedModel, Example, Output], Sequence[tuple[np.ndarray, np.ndarray]]]
    # How often a random control is drawn for one trial, and how often one from before the cue.
    n_draws: int
    n_draws_before_cue: int
    # Mismatched and noise EEG draw from this one in turn. Any other that did would change their scores.
    shared_rng: np.random.Generator
    retrain: int | None = None
    device: str = "cpu"
    running: list["Control"] = field(default_factory=list)

    @cached_property
    def cross_validated(self) -> float:
        return cross_validated_share(self.evidence.run)


@dataclass(frozen=True)
class ControlScore:
    """For a permutation test, `score` has one for each permutation. An `output` is measured like the decoder's."""

    score: float | np.ndarray
    output: Output | None = None


class Control:
    """A subclass sets `name` and `description`, and gives `outputs`, or else `scored`."""

    # Its key in `results.json`.
    name: ClassVar[str]
    # It follows "better than 0.1 for".
    description: ClassVar[str]
    # Whether it trains the model again, and so shows all that the model can score without the brain.
    retrains: ClassVar[bool] = False
    # One that does not has no noise: its score on the test trials is known exactly.
    reads_eeg: ClassVar[bool] = True

    def __init__(self, context: Context) -> None:
        self.context, self.run = context, context.evidence.run
        self.rng = np.random.default_rng(self.run.recipe.seed)

    def applies(self) -> bool:
        return True

    def outputs(self, model: FittedModel, example: Example) -> Iterable[Output]:
        """One or more draws for a test example, whose scores are averaged."""
        raise NotImplementedError

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        scores: list[float] = []
        for output in self.outputs(model, example):
            if not scores:
                first = output
            scores.append(self.context.score(model, example, output))
        return ControlScore(sum(scores) / len(scores), first)

    def check(self, unbeaten: Collection[str]) -> Check | None:
        """For a control that cannot always be had: what it did, or why it did not run."""
        return None
