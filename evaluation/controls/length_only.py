"""A guess of the sentence from the trial's length."""

from collections.abc import Iterator
from functools import cached_property

from decoding.data.example import Example
from decoding.decoder import Output
from evaluation.controls.base import Control
from evaluation.controls.guessing import Guesser, guesser_for
from evaluation.data.models import FittedModel


class LengthOnly(Control):
    name, description = "length_only", "a guess from the trial's length"
    reads_eeg = False

    @cached_property
    def _guessers(self) -> dict[FittedModel, Guesser]:
        return {model: guesser_for(model) for model in self.context.models}

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        yield self._guessers[model].from_length(len(example))
