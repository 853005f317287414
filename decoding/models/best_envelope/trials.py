"""What each source is fitted on, what it gives back, and how it is scored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Example
from decoding.data.mapped import being_read
from decoding.models.best_envelope.scaling import centred
from decoding.models.ridge import inner_folds

# Stands for a subject whom training did not see. A label has only letters and digits.
ANYONE = "*"


class ScaledTrial:
    """`signal` is (frames, channels) and `features` (frames, 2), with the envelope first. Both are centred."""

    def __init__(self, subject: str, signal: np.ndarray, features: np.ndarray) -> None:
        self.subject, self._signal, self.features = subject, signal, features

    @property
    def signal(self) -> np.ndarray:
        return being_read(self._signal)


@dataclass(frozen=True)
class Fitted:
    """`arrays` are by subject. `held_out` has each piece's output from a decoder fitted without its fold."""

    arrays: dict[str, dict[str, np.ndarray]]
    choice: dict[str, float]
    held_out: list[np.ndarray]


def holds_out_subjects(examples: Sequence[Example]) -> bool:
    return all(example.part.group == f"sub-{example.trial.subject}" for example in examples)


def shared_folds(examples: Sequence[Example], n_folds: int) -> list[list[Example]]:
    """Inner folds that hold out what the split does: a segment or a sentence leaves all subjects at once."""
    groups = {example.part.group for example in examples}
    are_shared = len(groups) < len({(example.part.group, example.trial.subject) for example in examples})
    if are_shared or holds_out_subjects(examples):
        return inner_folds(examples, n_folds)
    folds: list[list[Example]] = [[] for _ in range(n_folds)]
    for subject in sorted({example.trial.subject for example in examples}):
        own = [example for example in examples if example.trial.subject == subject]
        for fold, own_fold in zip(folds, inner_folds(own, n_folds), strict=False):
            fold.extend(own_fold)
    return [fold for fold in folds if fold]


def correlations(outputs: np.ndarray, trial: ScaledTrial) -> np.ndarray:
    """r of each column of `outputs` with the envelope. A constant scores 0."""
    outputs, envelope = centred(outputs), trial.features[:, 0]
    norms = np.linalg.norm(outputs, axis=0) * np.linalg.norm(envelope)
    return np.divide(envelope @ outputs, norms, np.zeros_like(norms), where=norms > 0)


def r_by_trial(outputs: Iterable[np.ndarray], trials: Sequence[ScaledTrial]) -> np.ndarray:
    return np.concatenate(
        [correlations(being_read(o)[:, None], p) for o, p in zip(outputs, trials, strict=True)]
    )
