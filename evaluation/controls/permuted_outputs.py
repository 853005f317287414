"""A permutation test for outputs that are scored by their words: each is held against other trials' of its block."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from decoding.data.example import Example
from evaluation.controls.base import Control, ControlScore
from evaluation.controls.stored_outputs import n_permutations, widened
from evaluation.data.models import FittedModel
from evaluation.statistics.permutation import label_donors


class PermutedOutputs(Control):
    name, description = "permuted_outputs", "the decoder's outputs, permuted within blocks"

    def applies(self) -> bool:
        """A permutation test that trains again is exact, and needs no second one."""
        return not any(other.retrains for other in self.context.running)

    @cached_property
    def _donors(self) -> tuple[list[Example], dict[Example, np.ndarray]]:
        tested = list(self.context.outputs)
        donors = label_donors([example.trial for example in tested], n_permutations(len(tested)), self.rng)
        first_with = {example.trial.content: index for index, example in reversed(list(enumerate(tested)))}
        donors = np.array([first_with[example.trial.content] for example in tested])[donors]
        return tested, dict(zip(tested, donors.T, strict=True))

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        (tested, donors), context = self._donors, self.context
        distinct, places = np.unique(donors[example], return_inverse=True)
        relabelled = [
            replace(example, trial=replace(example.trial, text=tested[index].trial.text))
            for index in distinct
        ]
        # Error rates are weighted by their reference's length, and the weight stays with the trial.
        totals = [context.score(model, e, context.outputs[example]) * context.weight(e) for e in relabelled]
        return ControlScore(
            widened(np.array(totals)[places] / context.weight(example), context.cross_validated)
        )
