"""Outputs that name one of a closed set of words or sentences."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.models.word_classifier import WordClassifier
from evaluation.analyses.confusion import confusion_findings
from evaluation.controls.commonest_word import CommonestWord
from evaluation.controls.permuted_labels import PermutedLabels
from evaluation.controls.permuted_outputs import PermutedOutputs
from evaluation.controls.rest_phase import RestPhase
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction, models_of
from evaluation.findings import Findings, Section, Table
from evaluation.metrics.metric import accuracy
from evaluation.tasks.base import Task
from studyio.text import plain_words


class WordTask(Task):
    metric = accuracy("Accuracy")
    controls = (RestPhase, CommonestWord, PermutedLabels, PermutedOutputs)
    scores_words, n_draws = True, 3

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        return float(plain_words(str(output)) == example.trial.words)

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        answers = [plain_words(str(one.output)) for one in predictions]
        findings = confusion_findings(predictions, answers, "What each word or sentence was taken for.")
        decoders = [model.decoder for model in models_of(predictions)]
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
