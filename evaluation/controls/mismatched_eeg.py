"""Held-out EEG of other speech, from the same subject where there is any.

Where all held-out speech is the same, it is a circular shift of the trial's own EEG.
"""

from collections.abc import Iterable
from functools import cached_property

from decoding.data.example import Example
from decoding.data.trials import grouped
from decoding.decoder import Output
from evaluation.controls.base import Control
from evaluation.controls.signals import circular_shift, fit_length
from evaluation.data.models import FittedModel

MISMATCHED = "mismatched_eeg"


class MismatchedEeg(Control):
    name, description = MISMATCHED, "mismatched EEG (recorded during other speech)"

    @cached_property
    def _held_out(self) -> dict[FittedModel, dict[str, list[Example]]]:
        return {
            model: grouped([*model.test, *model.validation], lambda example: example.trial.subject)
            for model in self.context.models
        }

    def outputs(self, model: FittedModel, example: Example) -> Iterable[Output]:
        subject, n_draws, rng = example.trial.subject, self.context.n_draws, self.context.shared_rng
        donors = _of_other_speech(example, self._held_out[model][subject])
        if donors := donors or _of_other_speech(example, [*model.test, *model.validation]):
            inputs = (fit_length(donors[i].eeg, len(example)) for i in rng.permutation(len(donors))[:n_draws])
        else:
            inputs = (circular_shift(example.eeg, rng) for _ in range(n_draws))
        return (model.decoder.predict(eeg, subject) for eeg in inputs)


def _of_other_speech(example: Example, others: Iterable[Example]) -> list[Example]:
    own = example.trial.content, example.part.stretch
    return [other for other in others if (other.trial.content, other.part.stretch) != own]
