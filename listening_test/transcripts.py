"""Typed text against what was said, cut into words and characters as a decoder's output is."""

from rapidfuzz.distance import Levenshtein

from studyio.words import Unit, units_of, words_of


def normalised(text: str) -> str:
    return " ".join(words_of(text))


def word_errors(said: str, typed: str) -> tuple[int, int]:
    """The number of word edits, and the number of words said."""
    return _errors(said, typed, "words")


def character_errors(said: str, typed: str) -> tuple[int, int]:
    """The number of character edits, and the number of characters said. Spaces between words count."""
    return _errors(said, typed, "characters")


def _errors(said: str, typed: str, unit: Unit) -> tuple[int, int]:
    wanted = units_of(said, unit)
    return Levenshtein.distance(wanted, units_of(typed, unit)), len(wanted)
