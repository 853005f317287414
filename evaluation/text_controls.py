"""Texts that need no EEG: what a recogniser could score from the sentences and their lengths alone."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from decoding.text.alphabet import END, Alphabet
from decoding.text.fusion import Fusion
from decoding.text.ngrams import NgramModel
from decoding.text.search import beam_search
from evaluation.error_rates import edit_table
from studyio.words import Unit

MAX_CANDIDATES, MAX_QUERIES = 1000, 1000
# How far, as a ratio, a training trial's length may lie from a test trial's and still count. The first means equal.
_TOLERANCES = (1e-4, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, np.inf)
_BEAM_WIDTH = 16


class Guesser:
    """Answers with the known sentence, or the empty one, from which it expects the fewest edits."""

    def __init__(self, texts: Sequence[str], lengths: Sequence[int], unit: Unit) -> None:
        self._candidates = [*(text for text, _ in Counter(texts).most_common(MAX_CANDIDATES)), ""]
        self._edits = edit_table(texts, self._candidates, unit).astype(np.float32)
        self._log_lengths = np.log(lengths)
        self._tolerance = min(_TOLERANCES, key=self._edits_when_left_out) if len(texts) > 1 else np.inf

    def constant(self) -> str:
        return self._candidates[self._edits.sum(axis=0).argmin()]

    def from_length(self, length: int) -> str:
        distances = np.abs(self._log_lengths - np.log(length))
        return self._candidates[self._choices(distances[None], self._tolerance)[0]]

    def _choices(
        self, distances: np.ndarray, tolerance: float, left_out: np.ndarray | None = None
    ) -> np.ndarray:
        closeness = -((distances / tolerance) ** 2)
        if left_out is not None:
            closeness[np.arange(len(left_out)), left_out] = -np.inf
        weights = np.exp(closeness - closeness.max(axis=1, keepdims=True))
        return (weights.astype(np.float32) @ self._edits).argmin(axis=1)

    def _edits_when_left_out(self, tolerance: float) -> float:
        queries = np.arange(0, len(self._edits), -(-len(self._edits) // MAX_QUERIES))
        distances = np.abs(self._log_lengths[queries, None] - self._log_lengths)
        return float(self._edits[queries, self._choices(distances, tolerance, queries)].sum())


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
