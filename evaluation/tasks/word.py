"""Outputs that name one of a closed set of words or sentences."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.models.base import Output
from decoding.models.word_classifier import WordClassifier
from decoding.run import Run
from evaluation.imagined.permutation import permuted_labels
from evaluation.imagined.words import REST, REST_DESCRIPTION, confusion_findings, has_rest, rest_output
from evaluation.sections import Findings, Section, Table
from evaluation.tasks.base import Decoded, Metric, Task, Trained
from studyio.progress import progress
from studyio.text import plain_words

COMMONEST, PERMUTED = "commonest_word", "permuted_labels"


def _models(decoded: Sequence[Decoded]) -> list[Trained]:
    return list({id(one.model): one.model for one in decoded}.values())


class WordTask(Task):
    metric = Metric("accuracy", "Accuracy", True, (0.0, 1.0))
    n_draws = 3

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._has_rest = has_rest(run)
        self.controls = {
            REST: REST_DESCRIPTION,
            COMMONEST: "always naming the commonest training word",
            PERMUTED: "training and testing on permuted labels",
        }

    def score(self, model: Trained, example: Example, output: Output) -> float:
        return float(plain_words(str(output)) == example.trial.words)

    def control_outputs(self, model: Trained, example: Example) -> dict[str, Output]:
        words, counts = np.unique([each.trial.words for each in model.train], return_counts=True)
        rest = {REST: rest_output(model, example)} if self._has_rest else {}
        return rest | {COMMONEST: str(words[counts.argmax()])}

    def null_scores(self, decoded: Sequence[Decoded]) -> dict[str, np.ndarray]:
        """One permutation relabels the whole study, and every fold is then fitted and tested on it."""
        if not isinstance(first := decoded[0].model.decoder, WordClassifier):
            return {}
        rng = np.random.default_rng(self.run.recipe.seed)
        labels = permuted_labels(list(self.run.trials.values()), first.options.permutations, rng)
        column = {name: index for index, name in enumerate(self.run.trials)}
        right: dict[Example, np.ndarray] = {}
        for model in progress(_models(decoded), "Permuting labels"):
            assert isinstance(model.decoder, WordClassifier)
            known = [*model.train, *model.validation]
            taught, wanted = (labels[:, [column[e.trial.id] for e in side]] for side in (known, model.test))
            answers = model.decoder.predict_relabelled(known, model.test, taught)
            right |= dict(zip(model.test, (answers == wanted).T.astype(float), strict=True))
        return {PERMUTED: np.array([right[one.example] for one in decoded]).T}

    def findings(self, decoded: Sequence[Decoded], audio_folder: Path) -> Findings:
        answers = [plain_words(str(one.output)) for one in decoded]
        findings = confusion_findings(decoded, answers, "What each word or sentence was taken for.")
        decoders = [model.decoder for model in _models(decoded)]
        chosen = Counter(
            (each.facts["view"], each.facts["n_samples"] / each.shape.rate)
            for each in decoders
            if isinstance(each, WordClassifier)
        )
        if chosen:
            text = "Each model chose its features on its training data, and reads as much as its shortest trial has."
            rows: list[list[str | float]] = [[*choice, count] for choice, count in chosen.most_common()]
            table = Table(["Features", "Seconds of each trial", "Models"], rows)
            findings.sections.append(Section("What the classifier used", [text, table]))
        return findings
