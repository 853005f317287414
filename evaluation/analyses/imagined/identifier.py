"""The training recordings that an output is held against, for each model and subject."""

import math
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.models.ets.coding import log_mel
from evaluation.data.models import FittedModel
from evaluation.metrics.word_matching import WordMatcher, above_silence


@dataclass(frozen=True)
class _Recordings:
    matcher: WordMatcher
    references: dict[str, Example]


class WordIdentifier:
    """A subject's own recordings are used where the model was trained on any."""

    def __init__(self) -> None:
        self._known: dict[tuple[FittedModel, str], _Recordings] = {}

    @staticmethod
    def log_mel(model: FittedModel, frames: Output) -> np.ndarray:
        shape = model.decoder.shape
        assert shape.target is not None
        return log_mel(np.asarray(frames), shape.target, shape.rate)

    def ranking(self, model: FittedModel, subject: str, frames: Output) -> list[str]:
        return self._recordings(model, subject).matcher.ranking(self.log_mel(model, frames))

    def ranking_of_mel(self, model: FittedModel, subject: str, mel: np.ndarray) -> list[str]:
        return self._recordings(model, subject).matcher.ranking(mel)

    def reference(self, model: FittedModel, example: Example) -> Example | None:
        """A typical training recording of the example's word. This is the answer key: no main score may use it."""
        return self._recordings(model, example.trial.subject).references.get(example.trial.words)

    def _recordings(self, model: FittedModel, subject: str) -> _Recordings:
        if (key := (model, subject)) not in self._known:
            own = [example for example in model.train if example.trial.subject == subject] or model.train
            mels = {example: self.log_mel(model, example.speech) for example in own}
            takes: dict[str, list[Example]] = {}
            for example in sorted(own, key=lambda example: above_silence(mels[example]).sum()):
                takes.setdefault(example.trial.words, []).append(example)
            matcher = WordMatcher([(e.trial.words, mel) for e, mel in mels.items()], model.decoder.shape.rate)
            self._known[key] = _Recordings(
                matcher, {word: each[len(each) // 2] for word, each in takes.items()}
            )
        return self._known[key]


def among_four(ranking: list[str], word: str) -> float:
    """The chance that the word beats three others drawn at random, as on a page of the paper's survey."""
    if word not in ranking:
        return 0.0
    n_rivals = min(len(ranking) - 1, 3)
    return math.comb(len(ranking) - 1 - ranking.index(word), n_rivals) / math.comb(len(ranking) - 1, n_rivals)
