"""Forward models: how well the speech predicts the EEG. An output is the EEG itself, or what a control puts there."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.run import Run
from evaluation.analyses.responses.findings import response_findings
from evaluation.controls.circular_shift import CircularShift
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings
from evaluation.metrics.correlation import mean_pearson
from evaluation.metrics.metric import Metric
from evaluation.tasks.base import Task


class ResponseTask(Task):
    metric = Metric(
        "prediction_r",
        "Prediction r",
        True,
        (-1.0, 1.0),
        "Pearson's r between predicted and recorded EEG over time, averaged over all channels and test {units}",
    )
    controls = (CircularShift,)

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        # All controls of one example are scored in a row.
        self._predicted = lru_cache(maxsize=1)(
            lambda model, example: model.decoder.encode_speech(example.speech)
        )

    def score(self, model: FittedModel, example: Example, output: Output) -> float:
        return mean_pearson(*self.correlated(model, example, output)[0])

    def correlated(
        self, model: FittedModel, example: Example, output: Output
    ) -> Sequence[tuple[np.ndarray, np.ndarray]]:
        return [(self._predicted(model, example), np.asarray(output))]

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        return response_findings(self.run, predictions)
