"""The EEG of the trial's own rest phase."""

from collections.abc import Iterator

from decoding.data.example import Example
from decoding.decoder import Output
from evaluation.controls.base import Control
from evaluation.controls.signals import fit_length
from evaluation.data.models import FittedModel
from studyio.errors import UserError


class RestPhase(Control):
    name, description = "rest_phase", "EEG of the same trial's rest phase"

    def applies(self) -> bool:
        """Where the model asks for rest phases, and every subject has some."""
        trials = self.run.trials.values()
        resting = {trial.subject for trial in trials for phase in trial.others if phase.condition == "rest"}
        return "rest" in self.run.model.companions and resting == {trial.subject for trial in trials}

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        """A control needs a score for every trial, so a trial without a usable rest phase borrows another's."""
        examples, subject = [example, *model.test, *model.validation, *model.train], example.trial.subject
        if (donor := next((each for each in examples if "rest" in each.companions), None)) is None:
            raise UserError(
                f"Every rest phase of subject {subject} has missing EEG samples. "
                "Set their status to bad in the events.tsv, and train again."
            )
        yield model.decoder.predict(fit_length(donor.companions["rest"].eeg, len(example)), subject)
