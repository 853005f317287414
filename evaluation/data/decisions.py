"""The decisions of match-mismatch: for each test example, the sets of candidates in which its speech is the match."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from decoding.data.candidates import CandidateSet, Segment, complete_sets
from decoding.data.mapped import being_read
from decoding.data.splits import Part
from decoding.decoder import Matcher
from evaluation.data.models import FittedModel


def by_match(sets: Sequence[CandidateSet]) -> dict[Part, list[CandidateSet]]:
    """Each set once for each of its members, with that member first."""
    found: dict[Part, list[CandidateSet]] = {}
    for each in sets:
        for place, match in enumerate(each):
            found.setdefault(match.part, []).append(each[place:] + each[:place])
    return found


def decisions_of(model: FittedModel) -> dict[Part, list[CandidateSet]]:
    trials = {example.trial.id: example.trial for example in model.test}
    return by_match(complete_sets([example.part for example in model.test], trials, model.decoder.options))


def share_correct(similarities: np.ndarray) -> np.ndarray:
    """For each row, in which the match comes first. Candidates that tie share the point."""
    is_best = similarities == similarities.max(axis=1, keepdims=True)
    return is_best[:, 0] / is_best.sum(axis=1)


def centred_window(frames: np.ndarray, segment: Segment, rate: float) -> np.ndarray:
    return _centred(being_read(frames[segment.frames(rate, len(frames))]))


def _centred(window: np.ndarray) -> np.ndarray:
    return (window - window.mean(axis=0)).astype(np.float32, copy=False)


class Decider:
    """Makes decisions among the held-out `speech`, with the `encode_speech` and `similarities` of a `Matcher`.

    A candidate is cut before it is encoded. Otherwise a decision would know more speech than its window holds.
    """

    def __init__(
        self,
        speech: Mapping[Part, np.ndarray],
        rate: float,
        encode: Callable[[np.ndarray], np.ndarray],
        similarities: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        self._speech, self._rate, self._encode, self._similarities = speech, rate, encode, similarities

    @classmethod
    def of(cls, model: FittedModel) -> "Decider":
        decoder = model.decoder
        assert isinstance(decoder, Matcher)
        speech = {example.part: example.speech for example in model.test}
        return cls(speech, decoder.shape.rate, decoder.encode_speech, decoder.similarities)

    def candidates(self, sets: Sequence[CandidateSet]) -> list[tuple[list[Segment], np.ndarray]]:
        """For each length of window: the matches, and (sets, candidates, frames, dimensions)."""
        by_length: dict[float, list[CandidateSet]] = {}
        for each in sets:
            by_length.setdefault(each[0].duration_s, []).append(each)
        encoded = cache(self._encoded)
        return [
            ([each[0] for each in own], np.array([list(map(encoded, each)) for each in own]))
            for own in by_length.values()
        ]

    def _encoded(self, segment: Segment) -> np.ndarray:
        speech = self._speech[segment.part]
        return _centred(self._encode(being_read(speech[segment.frames(self._rate, len(speech))])))

    def accuracy(self, output: np.ndarray, candidates: Sequence[tuple[list[Segment], np.ndarray]]) -> float:
        correct = [
            share_correct(
                self._similarities(np.array([centred_window(output, s, self._rate) for s in matches]), speech)
            )
            for matches, speech in candidates
        ]
        return float(np.concatenate(correct).mean())
