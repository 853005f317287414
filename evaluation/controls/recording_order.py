"""What a decoder would score that reads the time of a trial alone."""

from functools import cached_property

from decoding.data.example import Example
from evaluation.controls.base import Control, ControlScore
from evaluation.controls.signals import fit_length
from evaluation.data.label_order import LabelOrder
from evaluation.data.models import FittedModel


class RecordingOrder(Control):
    name, description = "recording_order", "the speech of the training trial recorded nearest in time"
    reads_eeg = False

    @cached_property
    def _order(self) -> LabelOrder:
        return LabelOrder(self.context.evidence)

    def applies(self) -> bool:
        """Only retraining shows how much of the order this model can use. Without it, suppose all."""
        return not any(other.retrains for other in self.context.running) and self._order.names_labels

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        other = self._order.nearest[example][0]
        output = other.trial.words if self.run.model.gives_text() else fit_length(other.speech, len(example))
        return ControlScore(self.context.score(model, example, output))
