"""The Viterbi search of a list of sentences, with pauses and noises allowed between any two words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoding.features.lanes import compiled
from evaluation.metrics.sphinx.features import feature_streams
from evaluation.metrics.sphinx.model import ALONE, FIRST, INSIDE, LAST, N_STATES, STEP, english_model
from evaluation.metrics.sphinx.scoring import SenoneScorer

# A word is its pronunciations, and each of those its phones.
Word = Sequence[Sequence[str]]
_NEVER = 2**30
# pocketsphinx's defaults: its language weight, and the probabilities of a word, a pause and a noise.
_WORD_COST, _PAUSE_COST, _NOISE_COST = (math.ceil(-6.5 * math.log(p) / STEP) for p in (0.65, 0.005, 1e-8))
# So wide that a sentence is chosen, however blurred the sound.
_BEAM = math.ceil(-math.log(1e-300) / STEP)


@compiled
def _exit_costs(
    costs: np.ndarray, columns: np.ndarray, transitions: np.ndarray, entries: np.ndarray, arcs: np.ndarray
) -> np.ndarray:
    """For each HMM, the least cost of leaving it at the last frame. One more exit stands for the start."""
    n_hmms = len(columns)
    states, exits = np.full((n_hmms, N_STATES), _NEVER), np.full(n_hmms + 1, _NEVER)
    exits[-1], limit = 0, np.int64(_BEAM)
    for frame in costs:
        for arc in range(len(arcs)):
            source, target = arcs[arc, 0], arcs[arc, 1]
            entering = exits[source] + entries[target]
            states[target, 0] = min(states[target, 0], entering if entering < limit else _NEVER)
        exits[-1], best = _NEVER, _NEVER
        for hmm in range(n_hmms):
            arriving = _NEVER
            for state in range(N_STATES):
                cost = states[hmm, state] + frame[columns[hmm, state]]
                states[hmm, state] = min(cost + transitions[hmm, state, 0], arriving)
                arriving = cost + transitions[hmm, state, 1]
                best = min(best, states[hmm, state])
            exits[hmm], best = arriving, min(best, arriving)
        limit = best + _BEAM
        for hmm in range(n_hmms):
            if min(states[hmm, 0], states[hmm, 1], states[hmm, 2], exits[hmm]) > limit:
                states[hmm, 0] = states[hmm, 1] = states[hmm, 2] = _NEVER
    return np.where(exits > limit, _NEVER, exits)


class _WordEnd(NamedTuple):
    """An HMM that ends a word, its phone, and the phone that must follow it, or None for any."""

    hmm: int
    phone: int
    following: int | None = None


def _before(phone: int, ends: Sequence[_WordEnd]) -> list[int]:
    return [end.hmm for end in ends if end.following in (None, phone)]


class _Network:
    """The HMMs of all sentences, and the arcs between them. `last_hmms` is by sentence."""

    def __init__(self, sentences: Sequence[Sequence[Word]]) -> None:
        self._model = english_model()
        self._silence = self._model.phones["SIL"]
        self.hmms: list[tuple[int, np.ndarray, int]] = []
        self.arcs: list[tuple[int, int]] = []
        start = self._with_pauses([_WordEnd(-1, self._silence)])
        self.last_hmms = [self._sentence(start, words) for words in sentences]

    def _hmm(self, sources: Sequence[int], phone: int, senones: np.ndarray, entry_cost: int = 0) -> int:
        self.arcs += [(source, len(self.hmms)) for source in sources]
        self.hmms.append((phone, senones, entry_cost))
        return len(self.hmms) - 1

    def _with_pauses(self, ends: list[_WordEnd]) -> list[_WordEnd]:
        fillers = {self._silence: _PAUSE_COST, self._model.phones["+NSN+"]: _NOISE_COST}
        ends = ends + [_WordEnd(len(self.hmms) + place, self._silence) for place in range(len(fillers))]
        for phone, cost in fillers.items():
            self._hmm(_before(self._silence, ends), phone, self._model.senones[phone], _WORD_COST + cost)
        return ends

    def _sentence(self, ends: list[_WordEnd], words: Sequence[Word]) -> list[int]:
        numbered = [[[self._model.phones[name] for name in phones] for phones in word] for word in words]
        for word, next_word in zip(numbered, [*numbered[1:], []], strict=True):
            rights = {self._silence, *(phones[0] for phones in next_word)}
            ends = self._with_pauses([end for phones in word for end in self._word(ends, phones, rights)])
        return [end.hmm for end in ends]

    def _word(self, ends: Sequence[_WordEnd], phones: Sequence[int], rights: set[int]) -> list[_WordEnd]:
        senones_of, first, last = self._model.senones_of, phones[0], phones[-1]
        lefts = {end.phone for end in ends}
        if len(phones) == 1:
            sources = {left: _before(first, [end for end in ends if end.phone == left]) for left in lefts}
            alone = {left: senones_of(first, left, self._silence, ALONE) for left in lefts}
            return [
                _WordEnd(self._hmm(sources[left], first, alone[left], _WORD_COST), last) for left in lefts
            ]
        # pocketsphinx gives a word's first phone one left neighbour only, and scores must stay as released.
        hmm = self._hmm(
            _before(first, ends), first, senones_of(first, min(lefts), phones[1], FIRST), _WORD_COST
        )
        for left, phone, right in zip(phones, phones[1:], phones[2:], strict=False):
            hmm = self._hmm([hmm], phone, senones_of(phone, left, right, INSIDE))
        return [
            _WordEnd(self._hmm([hmm], last, senones_of(last, phones[-2], right, LAST)), last, right)
            for right in rights
        ]


class SentenceSearch:
    def __init__(self, sentences: Sequence[Sequence[Word]]) -> None:
        model, network = english_model(), _Network(sentences)
        phones, senones, self._entries = map(np.array, zip(*network.hmms, strict=True))
        self._scorer, self._transitions = SenoneScorer(model, senones), model.transitions[phones]
        order = np.argsort(self._scorer.senones)
        self._columns = order[np.searchsorted(self._scorer.senones, senones, sorter=order)]
        self._arcs, self._last_hmms = np.array(network.arcs), network.last_hmms

    def likeliest(self, samples: np.ndarray) -> int | None:
        """The sentence's index, for 16-bit samples. None where no sentence comes to its end."""
        costs = self._scorer.costs(feature_streams(samples))
        exits = _exit_costs(costs, self._columns, self._transitions, self._entries, self._arcs)
        by_sentence = np.array([exits[hmms].min() for hmms in self._last_hmms])
        return int(by_sentence.argmin()) if by_sentence.min() < _NEVER else None
