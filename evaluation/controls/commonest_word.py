"""The majority class of training."""

from collections.abc import Iterator

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from evaluation.controls.base import Control
from evaluation.data.models import FittedModel


class CommonestWord(Control):
    name, description = "commonest_word", "always naming the commonest training word"
    reads_eeg = False

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        words, counts = np.unique([each.trial.words for each in model.train], return_counts=True)
        yield str(words[counts.argmax()])
