"""Whether labels follow the recording order, so that the time of a test trial gives its label away."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np
from scipy import stats

from decoding.data.example import Example
from decoding.data.trials import Trial, grouped
from evaluation.data.evidence import Evidence

_ALPHA = 0.001
# How far from chance towards always a neighbour must share a trial's label.
_LEAST_EXCESS = 0.25


class LabelOrder:
    """`sequences` are the subjects' trials whose labels come in runs.

    `named` has, by test trial, the proportion of its `nearest` training trials with its label. `share` is their mean.
    """

    def __init__(self, evidence: Evidence) -> None:
        is_by_segment = evidence.run.split.name == "stretch"
        self.sequences = [] if is_by_segment else _in_runs(_sequences(evidence.trials))
        self.nearest = _nearest_in_time(evidence) if self.sequences else {}
        chance_of = {trial.id: chance for own in self.sequences for chance in [_chance(own)] for trial in own}
        self.named = {
            example.trial.id: fmean(other.trial.content == example.trial.content for other in nearest)
            for example, nearest in self.nearest.items()
            if example.trial.id in chance_of
        }
        self.share = fmean(self.named.values() or [0])
        self.chance = fmean([chance_of[name] for name in self.named] or [0])

    @property
    def names_labels(self) -> bool:
        """Whether a test trial's time gives its label away, to a decoder that knows those of training."""
        return _is_well_above(self.share, self.chance)


def _is_well_above(share: float, chance: float) -> bool:
    return share >= chance + _LEAST_EXCESS * (1 - chance)


def _by_subject(trials: Sequence[Trial]) -> list[list[Trial]]:
    return list(grouped(trials, lambda trial: trial.subject).values())


def _sequences(trials: Sequence[Trial]) -> list[list[Trial]]:
    """Each subject's trials. Subjects with a single label each count as one sequence: the subject names it."""
    subjects = _by_subject(trials)
    single = [trial for own in subjects if len({trial.content for trial in own}) == 1 for trial in own]
    return [own for own in (*subjects, single) if len({trial.content for trial in own}) > 1]


def repeats(trials: Sequence[Trial]) -> tuple[int, int]:
    return sum(a.content == b.content for a, b in pairwise(trials)), len(trials) - 1


def _chance(trials: Sequence[Trial]) -> float:
    """That two of these trials have one label."""
    counts = np.array(list(Counter(trial.content for trial in trials).values()))
    return float(counts @ (counts - 1) / (len(trials) * (len(trials) - 1)))


def _in_runs(sequences: Sequence[list[Trial]]) -> list[list[Trial]]:
    """Those in which a label repeats far more often than a shuffle would have it, alone or taken together."""
    if not sequences:
        return []
    n_same, n_pairs = np.array(list(map(repeats, sequences))).T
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
        seen_of = grouped(sides.seen, lambda example: example.trial.subject)
        for subject, tested in grouped(sides.test, lambda example: example.trial.subject).items():
            seen = seen_of.get(subject, sides.seen)
            places = np.array([place[example.trial.id] for example in seen])
            for example in tested:
                distances = np.abs(places - place[example.trial.id])
                nearest[example] = [seen[i] for i in np.flatnonzero(distances < distances.min() + 1e-9)]
    return nearest
