"""A permutation test. One permutation relabels the whole study, and every fold is then fitted and tested on it."""

from functools import cached_property

import numpy as np

from decoding.data.example import Example
from decoding.models.word_classifier import WordClassifier
from evaluation.controls.base import Control, ControlScore
from evaluation.data.models import FittedModel
from evaluation.statistics.permutation import permuted_labels
from studyio.progress import progress


class PermutedLabels(Control):
    name, description = "permuted_labels", "training and testing on permuted labels"
    retrains = True

    def applies(self) -> bool:
        return issubclass(self.run.model, WordClassifier)

    @cached_property
    def _right(self) -> dict[Example, np.ndarray]:
        n_permutations = self.context.models[0].decoder.options.permutations
        labels = permuted_labels(list(self.run.trials.values()), n_permutations, self.rng)
        column = {name: index for index, name in enumerate(self.run.trials)}
        right: dict[Example, np.ndarray] = {}
        for model in progress(self.context.models, "Permuting labels"):
            assert isinstance(model.decoder, WordClassifier)
            known = [*model.train, *model.validation]
            taught, wanted = (labels[:, [column[e.trial.id] for e in side]] for side in (known, model.test))
            answers = model.decoder.predict_relabelled(known, model.test, taught)
            right |= dict(zip(model.test, (answers == wanted).T.astype(float), strict=True))
        return right

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        return ControlScore(self._right[example])
