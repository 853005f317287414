"""The circular shift for scores that are no correlation, and so have to be computed again for each shift."""

import numpy as np

from decoding.data.example import Example
from evaluation.controls.circular_shift import CircularShift
from evaluation.data.models import FittedModel

_N_SHIFTS = 40


class RescoredShift(CircularShift):
    def by_shift(self, model: FittedModel, example: Example) -> np.ndarray:
        output = np.asarray(self.context.outputs[example])
        shifts = np.arange(_N_SHIFTS) * len(output) // _N_SHIFTS
        return np.array([self.context.score(model, example, np.roll(output, by, axis=0)) for by in shifts])
