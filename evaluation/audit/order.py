"""Labels that follow the recording order. Slow drift tells when a trial was recorded, and so its label."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np
from scipy import stats

from decoding.data.example import Example
from decoding.data.trials import Trial
from evaluation.audit.check import Check, Leak
from evaluation.audit.drift import sign_of_drift
from evaluation.audit.evidence import Evidence
from evaluation.controls import fit_length
from evaluation.tasks.base import Decoded, Task
from studyio.phrases import some

RECORDING_ORDER = "recording_order"
DESCRIPTION = "the speech of the training trial recorded nearest in time"
_ALPHA = 0.001
# How far from chance towards always a neighbour must share a trial's label.
_LEAST_EXCESS = 0.25
_MEND = (
    "Record the sentences or words in a shuffled order; if a table was only sorted, import its rows in the order "
    "of recording. Where each label has several runs, give each run a block and train with --split block."
)


class LabelOrder:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        is_by_stretch = evidence.run.split.name == "stretch"
        self._sequences = [] if is_by_stretch else _in_runs(_sequences(evidence.trials))
        self._nearest = _nearest_in_time(evidence) if self._sequences else {}
        chance_of = {
            trial.id: chance for own in self._sequences for chance in [_chance(own)] for trial in own
        }
        self._named = {
            example.trial.id: fmean(other.trial.content == example.trial.content for other in nearest)
            for example, nearest in self._nearest.items()
            if example.trial.id in chance_of
        }
        self._share = fmean(self._named.values() or [0])
        self._chance = fmean([chance_of[name] for name in self._named] or [0])

    @property
    def names_labels(self) -> bool:
        """Whether a test trial's time gives its label away, to a decoder that knows those of training."""
        return _is_well_above(self._share, self._chance)

    def check(self) -> Check:
        if self._evidence.run.split.name == "stretch":
            return Check(
                "label_order", "A split by stretch tests every trial alike, whenever it was recorded."
            )
        note = "The order of each subject's sentences or words was compared with chance."
        if not self._sequences:
            return Check("label_order", note)
        who = some(f"sub-{trial.subject}" for trials in self._sequences for trial in trials)
        n_same, n_pairs = np.sum(list(map(_repeats, self._sequences)), axis=0)
        text = (
            f"The labels follow the recording order in {who}: {n_same} of {n_pairs} trials have the same sentence "
            "or word as the trial before."
        )
        if not self.names_labels:
            text += (
                " The split keeps runs whole, but their trials are alike, so the intervals are too narrow."
            )
            return Check("label_order", note, warnings=[text])
        trials = sorted(name for name, share in self._named.items() if share)
        text += (
            f" The training trial recorded nearest to a test trial has its label in {self._share:.0%} of cases "
            f"(chance: {self._chance:.0%}), as for {some(trials, 2)}."
        )
        if not (sign := sign_of_drift(self._evidence, self._sequences)):
            text += f" No slow drift was found that names the label, but any would. {_MEND}"
            return Check("label_order", note, warnings=[text])
        text += (
            f" The EEG has slow drift ({sign}), which names the label with no help from the brain. {_MEND}"
        )
        return Check("label_order", note, leaks=[Leak("label_order_drift", text, trials)])

    def scores(self, task: Task, decoded: Sequence[Decoded]) -> np.ndarray:
        """What a decoder that reads the time alone would score."""
        found = []
        for one in decoded:
            example, other = one.example, self._nearest[one.example][0]
            output = (
                other.trial.words if isinstance(one.output, str) else fit_length(other.speech, len(example))
            )
            found.append(task.score(one.model, example, output))
        return np.array(found)


def _is_well_above(share: float, chance: float) -> bool:
    return share >= chance + _LEAST_EXCESS * (1 - chance)


def _by_subject(trials: Sequence[Trial]) -> list[list[Trial]]:
    found: dict[str, list[Trial]] = {}
    for trial in trials:
        found.setdefault(trial.subject, []).append(trial)
    return list(found.values())


def _sequences(trials: Sequence[Trial]) -> list[list[Trial]]:
    """Each subject's trials. Subjects with a single label each count as one sequence: the subject names it."""
    subjects = _by_subject(trials)
    single = [trial for own in subjects if len({trial.content for trial in own}) == 1 for trial in own]
    return [own for own in (*subjects, single) if len({trial.content for trial in own}) > 1]


def _repeats(trials: Sequence[Trial]) -> tuple[int, int]:
    return sum(a.content == b.content for a, b in pairwise(trials)), len(trials) - 1


def _chance(trials: Sequence[Trial]) -> float:
    """That two of these trials have one label."""
    counts = np.array(list(Counter(trial.content for trial in trials).values()))
    return float(counts @ (counts - 1) / (len(trials) * (len(trials) - 1)))


def _in_runs(sequences: Sequence[list[Trial]]) -> list[list[Trial]]:
    """Those in which a label repeats far more often than a shuffle would have it, alone or taken together."""
    if not sequences:
        return []
    n_same, n_pairs = np.array(list(map(_repeats, sequences))).T
    chance = np.array(list(map(_chance, sequences)))
    alone = stats.binom.sf(n_same - 1, n_pairs, chance) < _ALPHA / len(sequences)
    together = stats.binom.sf(n_same.sum() - 1, n_pairs.sum(), np.average(chance, weights=n_pairs)) < _ALPHA
    often = np.array(list(map(_is_well_above, n_same / n_pairs, chance)))
    return [sequences[index] for index in np.flatnonzero(often & (alone | together))]


def _nearest_in_time(evidence: Evidence) -> dict[Example, list[Example]]:
    """For each test trial the subject's nearest training trials, or others' at the same point of their session."""
    place = {t.id: index / len(own) for own in _by_subject(evidence.trials) for index, t in enumerate(own)}
    nearest = {}
    for sides in evidence.models:
        places = np.array([place[example.trial.id] for example in sides.seen])
        subjects = np.array([example.trial.subject for example in sides.seen])
        for example in sides.test:
            distances = np.abs(places - place[example.trial.id]) + (subjects != example.trial.subject)
            nearest[example] = [sides.seen[i] for i in np.flatnonzero(distances < distances.min() + 1e-9)]
    return nearest
