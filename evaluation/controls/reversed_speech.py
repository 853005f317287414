"""Match-mismatch by ridge regression that is fitted to the speech reversed in time, and tested on that.

Reversing a trial is no clean null where its time segments are held out. A segment's chance correlation with the
reversed speech is, lag for lag, that of its mirror segment, which is trained on. So a model of speech that is stored
backwards can score above chance. This control then has the true speech, and does better.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from decoding.data.example import Example
from decoding.data.frontend import Frontend
from decoding.data.scratch import ScratchArrays
from decoding.data.trials import grouped
from decoding.decoder import correlation_scores
from decoding.fitting import Fitting
from decoding.models.ridge import Ridge, RidgeOptions, fits_in_memory
from evaluation.controls.base import Control, ControlScore
from evaluation.controls.signals import fit_length
from evaluation.data.decisions import Decider, decisions_of
from evaluation.data.models import FittedModel
from studyio.progress import progress

_OPTIONS = RidgeOptions(penalties=(0.3,), inner_folds=2)


class ReversedSpeech(Control):
    name, description = "reversed_speech", "ridge regression on the speech reversed in time"

    def applies(self) -> bool:
        return self.run.split.name == "stretch" and fits_in_memory(
            _OPTIONS, self.context.models[0].decoder.shape
        )

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        return ControlScore(self._accuracies[example])

    @cached_property
    def _accuracies(self) -> dict[Example, float]:
        found, fitting = {}, Fitting(self.run.folder, self.run.recipe.seed, self.run.recipe.training)
        pairs = list(zip(self.context.models, self.run.model_splits, strict=True))
        for model, model_split in progress(pairs, "Fitting reversed speech"):
            frontend, scratch, shape = (
                self.run.load_frontend(model_split),
                ScratchArrays(),
                model.decoder.shape,
            )
            seen, tested = (
                self._reversed(side, frontend, scratch)
                for side in ([*model.train, *model.validation], model.test)
            )
            decider = Decider({e.part: e.speech for e in tested}, shape.rate, np.asarray, correlation_scores)
            decisions, known = decisions_of(model), grouped(seen, lambda example: example.trial.subject)
            for subject, own in grouped(model.test, lambda example: example.trial.subject).items():
                ridge = Ridge(_OPTIONS, shape)
                ridge.fit(known.get(subject, seen), [], fitting)
                for example in own:
                    found[example] = decider.accuracy(
                        ridge.predict(example.eeg), decider.candidates(decisions[example.part])
                    )
        return found

    def _reversed(
        self, examples: Sequence[Example], frontend: Frontend, scratch: ScratchArrays
    ) -> list[Example]:
        recipe, found = self.run.recipe, []
        assert recipe.target is not None
        for name, own in grouped(examples, lambda example: example.trial.recording).items():
            preprocessed = self.run.corpus.preprocessed[name]
            mirrored = [
                preprocessed.cuts(
                    e.trial, e.trial.phases, (max(e.trial.duration - stop, 0), e.trial.duration - start)
                )
                for e in own
                for start, stop in [e.part.stretch or (0, e.trial.duration)]
            ]
            eeg = preprocessed.cleaned(frontend.cleaning[name])
            speech = preprocessed.speech(eeg, mirrored, recipe.features, recipe.target)
            found += [
                replace(example, target=scratch.keep(np.array(fit_length(frames[::-1], len(example)))))
                for example, frames in zip(own, speech, strict=True)
            ]
        return found
