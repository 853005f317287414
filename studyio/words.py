"""Text as characters or as words, in any script. Models, error rates and surveys cut it in the same way."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from studyio.text import plain_words

Unit = Literal["characters", "words"]

# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han: scripts that put no space between words.
_UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af]"
)


def is_unspaced(word: str) -> bool:
    return _UNSPACED.match(word) is not None


def is_unspaced_sentence(words: str) -> bool:
    """Whether plain words are a whole sentence in a script without spaces."""
    return " " not in words and len(words) >= 6 and is_unspaced(words[-1])


def is_mark(character: str) -> bool:
    return unicodedata.category(character)[0] == "M"


def continues(word: str, character: str) -> bool:
    """Whether the character belongs to the word before it. Where no space marks words, each letter is one."""
    return character != " " and (is_mark(character) or not (is_unspaced(word) or is_unspaced(character)))


def words_of(text: str) -> list[str]:
    words = [""]
    for character in plain_words(text):
        if continues(words[-1], character):
            words[-1] += character
        else:
            words.append(character.strip())
    return [word for word in words if word]


def space_between(before: str, after: str) -> str:
    return " " if before and not (is_unspaced(before) or is_unspaced(after)) else ""


def joined(words: Iterable[str]) -> str:
    return "".join(space_between(before, word) + word for before, word in pairwise(["", *words]))


def units_of(text: str, unit: Unit) -> list[str]:
    """Capitals and punctuation are dropped. The space between two words is a character."""
    return words_of(text) if unit == "words" else list(joined(words_of(text)))


def text_of(units: Iterable[str], unit: Unit) -> str:
    return joined(units if unit == "words" else words_of("".join(units)))
