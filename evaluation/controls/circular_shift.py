"""A permutation test for outputs that follow the speech: each is circularly shifted against its target."""

import zlib

import numpy as np

from decoding.data.example import Example
from evaluation.controls.base import Control, ControlScore
from evaluation.controls.stored_outputs import n_permutations, widened
from evaluation.data.models import FittedModel
from evaluation.metrics.correlation import mean_pearson_by_shift

# Of the length. A smaller shift would leave the true effect in the null distribution.
_LEAST_SHIFT = 0.05


class CircularShift(Control):
    name, description = "circular_shift", "the decoder's output, circularly shifted in time"

    def by_shift(self, model: FittedModel, example: Example) -> np.ndarray:
        """The score at evenly spaced shifts, from none up to the whole length."""
        pairs = self.context.correlated(model, example, self.context.outputs[example])
        return np.mean([mean_pearson_by_shift(*pair) for pair in pairs], axis=0)

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        by_shift = self.by_shift(model, example)
        # Outputs for one stimulus are alike, in every repeat and subject, so they are all shifted alike.
        stimulus = zlib.crc32(f"{example.trial.content} {example.part.stretch}".encode())
        shares = np.random.default_rng([self.run.recipe.seed, stimulus]).uniform(
            _LEAST_SHIFT, 1 - _LEAST_SHIFT, n_permutations(len(self.context.outputs))
        )
        return ControlScore(
            widened(by_shift[(shares * len(by_shift)).astype(int)], self.context.cross_validated)
        )
