"""The characters or words that a recogniser can write."""

from collections.abc import Iterable, Sequence

from studyio.words import Unit, text_of, units_of

# The label that writes nothing: the blank of CTC and of the transducer, and the start and end of a sentence.
BLANK = END = 0


class Alphabet:
    """Label 0 writes nothing, and label i writes `tokens[i - 1]`."""

    def __init__(self, tokens: Sequence[str], unit: Unit) -> None:
        self.tokens, self.unit = list(tokens), unit
        self._label_of = {token: label for label, token in enumerate(tokens, start=1)}

    @classmethod
    def of(cls, texts: Iterable[str], unit: Unit) -> "Alphabet":
        return cls(sorted({token for text in set(texts) for token in units_of(text, unit)}), unit)

    @property
    def n_labels(self) -> int:
        return len(self.tokens) + 1

    def encode(self, text: str) -> list[int]:
        """Tokens that training never saw are left out."""
        return [self._label_of[token] for token in units_of(text, self.unit) if token in self._label_of]

    def decode(self, labels: Iterable[int]) -> str:
        return text_of((self.tokens[label - 1] for label in labels), self.unit)
