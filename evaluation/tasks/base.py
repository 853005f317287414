"""The interface of a task."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.run import Run
from evaluation.controls.base import Control
from evaluation.data.models import FittedModel
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings
from evaluation.metrics.metric import Metric
from studyio.errors import UserError


class Task(ABC):
    """A subclass sets `metric` and gives `score`."""

    metric: Metric
    # Beside those of every run.
    controls: Sequence[type[Control]] = ()
    # Whether a trial is scored by its words, which it must then have. Otherwise it is scored by its speech target.
    scores_words = False
    # How often each control is drawn for one trial.
    n_draws, n_draws_before_cue = 5, 1

    def __init__(self, run: Run) -> None:
        self.run = run
        if self.scores_words and (unnamed := [trial.id for trial in run.trials.values() if not trial.words]):
            raise UserError(
                f"This run is scored by each trial's words, and {unnamed[0]} has none. Fill in the text column "
                "of its events.tsv and train again. `eegspeech decode` gives outputs without them."
            )

    @abstractmethod
    def score(self, model: FittedModel, example: Example, output: Output) -> float: ...

    def weight(self, example: Example) -> float:
        return 1.0

    def correlated(
        self, model: FittedModel, example: Example, output: Output
    ) -> Sequence[tuple[np.ndarray, np.ndarray]]:
        """For a task with `CircularShift`: the (target, output) frames whose mean correlation is the score."""
        raise NotImplementedError

    def findings(self, predictions: Sequence[Prediction], audio_folder: Path) -> Findings:
        """Further scores, plots and sounds. Speech outputs are written to `audio_folder`."""
        return Findings()
