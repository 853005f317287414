"""What the controls share that answer with a training trial's speech, chosen by the order of recording alone."""

from abc import abstractmethod

from decoding.data.example import Example
from evaluation.controls.base import Control, ControlScore
from evaluation.controls.signals import fit_length
from evaluation.data.models import FittedModel


class FromOrder(Control):
    reads_eeg = False

    @abstractmethod
    def order_names_labels(self) -> bool: ...

    @abstractmethod
    def donor(self, example: Example) -> Example: ...

    def applies(self) -> bool:
        """Only retraining shows how much of the order this model can use. Without it, suppose all."""
        return not any(other.retrains for other in self.context.running) and self.order_names_labels()

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        other = self.donor(example)
        if self.run.model.gives_text():
            return ControlScore(self.context.score(model, example, other.trial.words))
        output = model.decoder.ideal_output(fit_length(other.speech, len(example)), example.trial.subject)
        return ControlScore(self.context.score(model, example, output))
