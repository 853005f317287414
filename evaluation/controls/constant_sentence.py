"""The one sentence that has the fewest edits to all of training."""

from collections.abc import Iterator
from functools import cached_property

from decoding.data.example import Example
from decoding.decoder import Output
from evaluation.controls.base import Control
from evaluation.controls.guessing import guesser_for
from evaluation.data.models import FittedModel


class ConstantSentence(Control):
    name, description = "constant_sentence", "the best constant sentence"
    reads_eeg = False

    @cached_property
    def _sentences(self) -> dict[FittedModel, str]:
        return {model: guesser_for(model).constant() for model in self.context.models}

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        yield self._sentences[model]
