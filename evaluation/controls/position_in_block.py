"""What a decoder would score that reads the time since a block began, where blocks repeat one word order."""

from functools import cached_property

from decoding.data.example import Example
from evaluation.controls.base import Control, ControlScore
from evaluation.controls.signals import fit_length
from evaluation.data.models import FittedModel
from evaluation.data.repeated_order import RepeatedOrder


class PositionInBlock(Control):
    name, description = (
        "position_in_block",
        "the speech of a training trial at the same position in its block",
    )
    reads_eeg = False

    @cached_property
    def _order(self) -> RepeatedOrder:
        return RepeatedOrder(self.context.evidence)

    def applies(self) -> bool:
        """Only retraining shows how much of the order this model can use. Without it, suppose all."""
        return not any(other.retrains for other in self.context.running) and self._order.names_labels

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        other = self._order.at_same_position[example]
        output = other.trial.words if self.run.model.gives_text() else fit_length(other.speech, len(example))
        return ControlScore(self.context.score(model, example, output))
