"""Character and word error rates, apart from capitals and punctuation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from studyio.words import Unit, units_of

RATES: dict[str, Unit] = {"cer": "characters", "wer": "words"}


@dataclass(frozen=True)
class Errors:
    """`edits` are substitutions, deletions and insertions, and `length` is the reference's."""

    edits: int
    length: int

    @property
    def rate(self) -> float:
        """A fraction, which insertions can take above 1. An empty reference counts as one unit long."""
        return self.edits / max(self.length, 1)


def scored_unit(model: object) -> Unit:
    return getattr(model, "scored_in", "characters")


def count_errors(reference: str, output: str, unit: Unit) -> Errors:
    wanted = units_of(reference, unit)
    return Errors(Levenshtein.distance(wanted, units_of(output, unit)), len(wanted))


def error_rate(pairs: Iterable[tuple[str, str]], unit: Unit) -> float:
    """All edits of (reference, output) pairs over the length of all references."""
    counts = [count_errors(reference, output, unit) for reference, output in pairs]
    return Errors(sum(each.edits for each in counts), sum(each.length for each in counts)).rate


def edit_table(references: Sequence[str], outputs: Sequence[str], unit: Unit) -> np.ndarray:
    """(references, outputs): the edits between every two."""
    rows, columns = ([units_of(text, unit) for text in texts] for texts in (references, outputs))
    return cdist(rows, columns, scorer=Levenshtein.distance, dtype=np.int32)
