"""The one signature of all models."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from decoding.data.example import Example
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.fitting import Fitting
from decoding.speech.targets import TargetSettings
from decoding.speech.vocoder import can_vocode, vocode
from decoding.streaming import FrameStream, Sliding
from studyio.errors import UserError
from studyio.settings import Settings

Output = np.ndarray | str


@dataclass(frozen=True)
class Shape:
    """What goes into a model and what comes out. `n_outputs` is 0 for text."""

    rate: float
    channels: tuple[str, ...]
    n_features: int
    n_outputs: int
    target: TargetSettings | None


class Decoder(ABC):
    """`predict` is given EEG and nothing else, so that no output can depend on the right answer."""

    # The recipe's [options] table.
    Options: ClassVar[type[Settings]] = Settings
    # The name of the task that scores the output. `evaluation.tasks` lists them.
    output: ClassVar[str] = "frames"
    # What the methods paragraph calls this very class.
    method: ClassVar[str] = ""
    # Whether each output is a weighted sum of the input frames.
    is_linear: ClassVar[bool] = False
    # Whether `fit` does its long work in `run_stage`, which can tell its cost without doing it.
    trains_in_stages: ClassVar[bool] = False
    # Other phases of each trial that fitting or the controls need, by condition.
    companions: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Any, shape: Shape) -> None:
        self.options, self.shape = options, shape
        # JSON values that fitting finds, such as a vocabulary. They are stored with the weights.
        self.facts: dict[str, Any] = {}

    @classmethod
    def gives_text(cls) -> bool:
        return cls.output == "text"

    @classmethod
    def needs_text(cls) -> bool:
        """Whether training must leave out trials that have no text."""
        return cls.gives_text()

    @classmethod
    def check_target(cls, target: TargetSettings) -> None:
        """Raises where the model cannot be fitted to it."""
        if target.kind == "features":
            raise UserError(
                "target.kind = features is what the recipe trf reads. Name another, such as envelope."
            )

    @classmethod
    def check_test_set(cls, options: Any, parts: Sequence[Part], trials: Mapping[str, Trial]) -> None:
        """Raises where these held-out parts could not be scored."""
        return

    def options_in_words(self) -> str:
        """Sentences for the methods paragraph, which otherwise lists the options by their keys."""
        return ""

    @classmethod
    def unused_options(cls, options: Any) -> list[str]:
        """Like `unused_settings`, for those that the other options rule out before any fit."""
        return []

    def unused_settings(self) -> list[str]:
        """The keys of settings that had no effect on this fit, and so must not be reported as additions."""
        return []

    @abstractmethod
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None: ...

    @abstractmethod
    def predict(self, eeg: np.ndarray, subject: str | None = None) -> Output:
        """Text, or (frames, n_outputs) in the target's own units, for (frames, n_features) of EEG."""

    def ideal_output(self, speech: np.ndarray, subject: str | None = None) -> np.ndarray:
        """What a perfect `predict` gives where the target is `speech`."""
        return speech

    def pattern_lags(self) -> range | None:
        """For a backward model: the lags of the EEG, in frames, at which its activation pattern is shown."""
        return None

    def unfitted(self) -> Self:
        """A model to fit again as a control. It may keep settings that this one searched for."""
        return type(self)(self.options, self.shape)

    def refitting_work(self, n_frames: int) -> float:
        """About how many multiplications fitting `unfitted()` takes. Infinite where that is not known."""
        return math.inf

    def reach(self) -> tuple[int, int] | None:
        """How many frames before and after an output frame `predict` reads. None where it may read all."""
        return None

    def stream(self) -> FrameStream | None:
        """A new stream that gives the frames of `predict` as the EEG comes. None for a model that cannot."""
        reach = self.reach()
        return Sliding(self.predict, *reach) if reach else None

    def sound(self, output: Output) -> np.ndarray | None:
        """An output as audio at the target's rate. None for text, and for targets such as an envelope."""
        target = self.shape.target
        if target is None or isinstance(output, str) or not can_vocode(target):
            return None
        return vocode(output, target, self.shape.rate)

    @abstractmethod
    def weights(self) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        """Called with `facts` already restored."""


def correlation_scores(outputs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """As `Matcher.similarities`: each candidate's correlation with its output, but for a factor that they share."""
    norms = np.sqrt(np.einsum("wctd,wctd->wc", candidates, candidates))
    return np.einsum("wtd,wctd->wc", outputs, candidates) / np.maximum(norms, 1e-12)


class Matcher(Decoder):
    """It gives no speech: `predict` and `encode_speech` take EEG and speech into one space, to be compared."""

    @abstractmethod
    def encode_speech(self, speech: np.ndarray) -> np.ndarray:
        """(frames, dimensions) of a target's frames. It is given no EEG."""

    def similarities(self, outputs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """(windows, candidates) of (windows, frames, dimensions) and (windows, candidates, frames, dimensions).

        Both are centred over their frames.
        """
        return correlation_scores(outputs, candidates)

    def ideal_output(self, speech: np.ndarray, subject: str | None = None) -> np.ndarray:
        return self.encode_speech(speech)

    def sound(self, output: Output) -> None:
        return None
