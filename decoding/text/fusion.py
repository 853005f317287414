"""Shallow fusion: a language model as the search's prior. Either may count characters or words."""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from decoding.text.alphabet import Alphabet
from decoding.text.ngrams import SPACE, START, STOP, UNKNOWN, Ngram, NgramModel
from studyio.words import continues, space_between


class _State(NamedTuple):
    history: Ngram
    # The word that is being spelled, or for a recogniser of words the last one.
    word: str = ""


class Fusion:
    """A whole text gains `weight` times its log probability, and `bonus` for each of its labels.

    While a word model waits for a word's last character, the word counts as the likeliest that starts so.
    A word that the model lacks costs <unk> and a random spelling, or a run of letters would be cheaper than words.
    """

    def __init__(self, model: NgramModel, alphabet: Alphabet, weight: float, bonus: float = 0.0) -> None:
        self._model, self._alphabet, self._weight, self._bonus = model, alphabet, weight, bonus
        self._per_letter = -math.log(len(set("".join(alphabet.tokens))) + 1)
        self.start: Any = _State(model.after((), START))
        self.step: Any = lru_cache(maxsize=2**20 // alphabet.n_labels)(self._step)

    def _step(self, state: _State) -> tuple[np.ndarray, list[_State]]:
        if self._model.unit == "characters":
            write, ending = self._spell, self._model.log_prob(state.history, STOP)
        elif self._alphabet.unit == "words":
            write, ending = self._write_word, self._model.log_prob(state.history, STOP)
        else:
            closing, history = self._close_word(state)
            write, ending = self._add_letter, closing + self._model.log_prob(history, STOP)
        written = [write(state, token) for token in self._alphabet.tokens]
        gains = [self._weight * ending, *(self._weight * gain + self._bonus for gain, _ in written)]
        return np.array(gains), [state, *(after for _, after in written)]

    def _spell(self, state: _State, token: str) -> tuple[float, _State]:
        gain, history = 0.0, state.history
        for character in space_between(state.word, token) + token:
            if character != SPACE or SPACE in self._model.vocabulary:
                gain += self._model.log_prob(history, character)
                history = self._model.after(history, character)
        return gain, _State(history, token if self._alphabet.unit == "words" else "")

    def _write_word(self, state: _State, token: str) -> tuple[float, _State]:
        spelling = 0.0 if token in self._model.vocabulary else self._per_letter * len(token)
        after = _State(self._model.after(state.history, token))
        return self._model.log_prob(state.history, token) + spelling, after

    def _add_letter(self, state: _State, token: str) -> tuple[float, _State]:
        if continues(state.word, token):
            word = state.word + token
            return self._promise(word) - self._promise(state.word), _State(state.history, word)
        closing, history = self._close_word(state)
        return closing + self._promise(token.strip()), _State(history, token.strip())

    def _close_word(self, state: _State) -> tuple[float, Ngram]:
        if not state.word:
            return 0.0, state.history
        gain, after = self._write_word(state, state.word)
        return gain - self._promise(state.word), after.history

    def _promise(self, beginning: str) -> float:
        if (known := self._likeliest.get(beginning)) is not None:
            return known
        return self._model.log_prob((), UNKNOWN) + self._per_letter * len(beginning)

    @cached_property
    def _likeliest(self) -> dict[str, float]:
        """For each beginning of a word, the log probability of the likeliest word that has it."""
        ranked = sorted((self._model.log_prob((), word), word) for word in self._model.vocabulary)
        likeliest = {word[:end]: value for value, word in ranked for end in range(1, len(word) + 1)}
        return likeliest | {"": 0.0}
