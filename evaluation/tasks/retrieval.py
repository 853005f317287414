"""Retrieval: which of all held-out segments of speech was heard during a window of EEG."""

from collections.abc import Sequence
from pathlib import Path

from decoding.data.example import Example
from decoding.data.scratch import ScratchArrays
from decoding.decoder import Output
from decoding.run import Run
from evaluation.analyses.retrieval import retrieval_findings, retrieved_section
from evaluation.controls.rescored_shift import RescoredShift
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction
from evaluation.data.retrieval import Retriever
from evaluation.findings import Findings
from evaluation.metrics.metric import Metric
from evaluation.tasks.base import Task


class RetrievalTask(Task):
    metric = Metric(
        "top_1",
        "Top-1 accuracy",
        True,
        (0.0, 1.0),
        "the proportion of EEG windows for which the matching speech had the highest cosine similarity of all "
        "held-out segments, averaged within and then over test {units}",
        is_share=True,
    )
    controls = (RescoredShift,)

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._scratch = ScratchArrays()
        self._retrievers: dict[FittedModel, Retriever] = {}

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        if model not in self._retrievers:
            self._retrievers[model] = Retriever(self.run, model, self._scratch)
        return self._retrievers[model].accuracy(example, output, 1)

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        findings = retrieval_findings(self.run, predictions, self._retrievers)
        findings.sections.append(retrieved_section(self.run, predictions, self._retrievers, audio_folder))
        return findings
