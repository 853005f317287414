"""White noise with the mean and SD of the training data, which standardising has made 0 and 1."""

from collections.abc import Iterator

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from evaluation.controls.base import Control
from evaluation.data.models import FittedModel

NOISE = "noise_eeg"


class NoiseEeg(Control):
    name, description = NOISE, "white noise in place of EEG"

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        for _ in range(self.context.n_draws):
            noise = self.context.shared_rng.standard_normal(example.unscaled_eeg.shape, dtype=np.float32)
            yield model.decoder.predict(noise, example.trial.subject)
