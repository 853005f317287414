"""The frames of no sound at all."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.speech.targets import speech_target
from evaluation.controls.base import Control
from evaluation.data.models import FittedModel

SILENCE = "silence"


class Silence(Control):
    name, description = SILENCE, "silence"
    reads_eeg = False

    @cached_property
    def _frame(self) -> np.ndarray:
        shape = self.context.models[0].decoder.shape
        assert shape.target is not None
        return speech_target(np.zeros(shape.target.audio_rate), shape.target, shape.rate, 1)

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        yield np.broadcast_to(self._frame, example.speech.shape)
