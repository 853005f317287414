"""A back-off n-gram language model, and its fit to training text."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from studyio.words import Unit, continues, units_of

START, STOP, UNKNOWN, SPACE = "<s>", "</s>", "<unk>", " "
# What ARPA files give to a token that cannot be predicted.
NEVER = -99 * math.log(10)

Ngram = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class NgramModel:
    """Natural logs. `backoffs` has the weight of each history that longer n-grams start with."""

    log_probs: dict[Ngram, float]
    backoffs: dict[Ngram, float]

    @cached_property
    def order(self) -> int:
        return max(map(len, self.log_probs))

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        return frozenset(ngram[0] for ngram in self.log_probs if len(ngram) == 1) - {START, STOP, UNKNOWN}

    @cached_property
    def unit(self) -> Unit:
        spelled = any(len(token) > 1 and continues(token[0], token[1]) for token in self.vocabulary)
        return "words" if spelled else "characters"

    def known(self, token: str) -> str:
        return token if (token,) in self.log_probs else UNKNOWN

    def log_prob(self, history: Ngram, token: str) -> float:
        ngram, backed_off = (*history, self.known(token)), 0.0
        while (found := self.log_probs.get(ngram)) is None:
            backed_off += self.backoffs.get(ngram[:-1], 0.0)
            ngram = ngram[1:]
        return backed_off + found

    def after(self, history: Ngram, token: str) -> Ngram:
        """As much of the new history as the model can use."""
        return (*history, self.known(token))[1 - self.order :] if self.order > 1 else ()


def fit_ngrams(texts: Iterable[str], unit: Unit, order: int) -> NgramModel:
    """Interpolated Witten-Bell smoothing, which unlike Kneser-Ney holds when a few sentences repeat."""
    followers: dict[Ngram, Counter[str]] = {}
    for text in texts:
        tokens = (START, *units_of(text, unit), STOP)
        for place in range(1, len(tokens)):
            for first in range(max(place - order + 1, 0), place + 1):
                followers.setdefault(tokens[first:place], Counter())[tokens[place]] += 1
    uniform = 1 / (len(followers[()]) + 1)
    log_probs: dict[Ngram, float] = {(START,): NEVER}
    backoffs = {}
    for history in sorted(followers, key=len):
        counts = followers[history]
        total = counts.total() + len(counts)
        backoffs[history] = math.log(len(counts) / total)
        for token, count in counts.items():
            shorter = math.exp(log_probs[*history[1:], token]) if history else uniform
            log_probs[*history, token] = math.log((count + len(counts) * shorter) / total)
    log_probs[UNKNOWN,] = backoffs.pop(()) + math.log(uniform)
    return NgramModel(log_probs, backoffs)
