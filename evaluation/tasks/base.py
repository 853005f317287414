"""What a kind of output must say for `evaluate` to score it against controls."""

import importlib
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from decoding.data.example import Example
from decoding.models.base import Decoder, Output
from decoding.run import Run
from evaluation.sections import Findings


@dataclass(frozen=True)
class Metric:
    key: str
    label: str
    higher_is_better: bool
    bounds: tuple[float, float] = (0.0, math.inf)

    @property
    def is_share(self) -> bool:
        return self.key in ("accuracy", "cer", "wer")


@dataclass(frozen=True)
class Trained:
    """One fold's model, with its data."""

    decoder: Decoder
    train: Sequence[Example]
    validation: Sequence[Example]
    test: Sequence[Example]


@dataclass(frozen=True)
class Decoded:
    """One test example. `control_outputs` has the first draw of each control; `control_scores` the mean of all."""

    model: Trained
    example: Example
    output: Output
    score: float
    control_outputs: Mapping[str, Output]
    control_scores: Mapping[str, float]
    # The trial's score under each permutation of a permutation test.
    null_scores: Mapping[str, np.ndarray] = field(default_factory=dict)


class Task(ABC):
    metric: Metric
    # How often each of the mismatched and noise controls is drawn for one trial.
    n_draws = 5
    # A plain description of each control that `control_outputs` or `null_scores` adds.
    controls: Mapping[str, str] = {}

    def __init__(self, run: Run) -> None:
        self.run = run

    @abstractmethod
    def score(self, model: Trained, example: Example, output: Output) -> float: ...

    def weight(self, example: Example) -> float:
        return 1.0

    def control_outputs(self, model: Trained, example: Example) -> dict[str, Output]:
        """Further outputs that the decoder must beat, by name."""
        return {}

    def null_scores(self, decoded: Sequence[Decoded]) -> dict[str, np.ndarray]:
        """Permutation tests that the decoder must pass: (permutations, trials) of scores, by name."""
        return {}

    @abstractmethod
    def findings(self, decoded: Sequence[Decoded], audio_folder: Path) -> Findings:
        """Further scores, plots and sounds. Speech outputs are written to `audio_folder`."""


def task_for(run: Run) -> Task:
    module = importlib.import_module(f"evaluation.tasks.{run.model.output.replace('-', '_')}")
    classes = [c for c in vars(module).values() if inspect.isclass(c) and c.__module__ == module.__name__]
    return next(task for task in classes if issubclass(task, Task))(run)
