"""A model of match-mismatch that sees the candidates and no EEG.

It is fitted on the very decisions that it is scored on: of each set of candidates, it picks the one that is the match
most often. No model of the speech alone can do better, so it is at chance only if the sets are balanced.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from decoding.data.candidates import CandidateSet, Segment
from decoding.data.example import Example
from decoding.data.splits import Part
from evaluation.controls.base import Control, ControlScore
from evaluation.data.decisions import decisions_of, share_correct
from evaluation.data.models import FittedModel


def speech_only_accuracy(
    decisions: Mapping[Part, Sequence[CandidateSet]], sounds: Mapping[Part, str]
) -> dict[Part, float]:
    def heard(each: CandidateSet) -> list[object]:
        return [_identity(segment, sounds) for segment in each]

    matches: defaultdict[frozenset[object], Counter[object]] = defaultdict(Counter)
    for candidates in (heard(each) for own in decisions.values() for each in own):
        matches[frozenset(candidates)][candidates[0]] += 1
    return {
        part: float(
            share_correct(
                np.array([[matches[frozenset(c)][one] for one in c] for c in map(heard, own)])
            ).mean()
        )
        for part, own in decisions.items()
    }


def _identity(segment: Segment, sounds: Mapping[Part, str]) -> object:
    return sounds[segment.part], segment.part.stretch, round(segment.start_s, 3), round(segment.duration_s, 3)


class SpeechOnly(Control):
    name, description = "speech_only", "the best model that sees the speech alone"
    reads_eeg = False

    @cached_property
    def _accuracies(self) -> dict[FittedModel, dict[Part, float]]:
        return {
            model: speech_only_accuracy(decisions_of(model), {e.part: e.trial.sound for e in model.test})
            for model in self.context.models
        }

    def scored(self, model: FittedModel, example: Example) -> ControlScore:
        return ControlScore(self._accuracies[model][example.part])
