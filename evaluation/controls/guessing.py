"""Guessing a sentence with no EEG, from the training sentences and their lengths."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from evaluation.data.models import FittedModel
from evaluation.metrics.error_rates import edit_table, scored_unit
from studyio.words import Unit

MAX_CANDIDATES, MAX_QUERIES = 1000, 1000
# How far, as a ratio, a training trial's length may lie from a test trial's and still count. The first means equal.
_TOLERANCES = (1e-4, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, np.inf)


class Guesser:
    """Answers with the known sentence, or the empty one, from which it expects the fewest edits."""

    def __init__(self, texts: Sequence[str], lengths: Sequence[int], unit: Unit) -> None:
        self._candidates = [*(text for text, _ in Counter(texts).most_common(MAX_CANDIDATES)), ""]
        self._edits = edit_table(texts, self._candidates, unit).astype(np.float32)
        self._log_lengths = np.log(lengths)

    @cached_property
    def _tolerance(self) -> float:
        return min(_TOLERANCES, key=self._edits_when_left_out) if len(self._edits) > 1 else np.inf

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


def guesser_for(model: FittedModel) -> Guesser:
    seen = [*model.train, *model.validation]
    return Guesser([e.trial.words for e in seen], [len(e) for e in seen], scored_unit(model.decoder))
