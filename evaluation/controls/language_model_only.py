"""What the language model says with no network beside it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from decoding.data.example import Example
from decoding.decoder import Output
from decoding.text.alphabet import END, Alphabet
from decoding.text.fusion import Fusion
from decoding.text.language import LanguageModelSettings, language_model
from decoding.text.ngrams import NgramModel
from decoding.text.search import beam_search
from evaluation.controls.base import Control
from evaluation.data.models import FittedModel

_BEAM_WIDTH = 16


class LanguageModelOnly(Control):
    name, description = "language_model_only", "the language model alone"
    reads_eeg = False

    @cached_property
    def _likeliest(self) -> dict[FittedModel, str]:
        found = {}
        for model in self.context.models:
            texts = [example.trial.words for example in model.train]
            ngrams = getattr(model.decoder, "language_model", None)
            found[model] = language_model_alone(
                ngrams or language_model(LanguageModelSettings(), texts), texts
            )
        return found

    def outputs(self, model: FittedModel, example: Example) -> Iterator[Output]:
        yield self._likeliest[model]


class _AnyText:
    """In place of a network: all texts of `n_labels` are equally likely, and no others occur."""

    def __init__(self, alphabet: Alphabet, n_labels: int) -> None:
        self._shape, self._left = (1, alphabet.n_labels), n_labels

    def scores(self) -> np.ndarray:
        scores = np.zeros(self._shape)
        scores[:, END] = -np.inf if self._left else 0.0
        return scores

    def extend(self, parents: np.ndarray, labels: np.ndarray) -> None:
        self._shape, self._left = (len(labels), self._shape[1]), self._left - 1


def language_model_alone(model: NgramModel, texts: Sequence[str]) -> str:
    """The model's likeliest text of the usual length. Left free, it would choose a far shorter one."""
    alphabet = Alphabet.of(texts, model.unit)
    n_labels = round(np.median([len(alphabet.encode(text)) for text in texts]))
    best = beam_search(_AnyText(alphabet, n_labels), _BEAM_WIDTH, n_labels, Fusion(model, alphabet, 1.0))
    return alphabet.decode(best.labels)
