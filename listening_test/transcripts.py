"""Typed text against what was said, cut into words and characters as a decoder's output is."""

from rapidfuzz.distance import Levenshtein

from studyio.words import Unit, units_of, words_of

# An answer can be wrong by this much more than was said, so that a pasted page does not outweigh the study.
_MOST_EXTRA = {"words": 3, "characters": 15}


def normalised(text: str) -> str:
    return " ".join(words_of(text))


def word_errors(said: str, typed: str) -> tuple[int, int]:
    """The number of word edits, and the number of words said."""
    return _errors(said, typed, "words")


def character_errors(said: str, typed: str) -> tuple[int, int]:
    """The number of character edits, and the number of characters said. Spaces between words count."""
    return _errors(said, typed, "characters")


def scored(said: str, typed: str) -> dict[str, int]:
    """The columns of a typed vote. `capped` marks an answer far longer than what was said."""
    columns: dict[str, int] = {"capped": False}
    for name, unit, count in (
        ("word_errors", "words", word_errors),
        ("character_errors", "characters", character_errors),
    ):
        errors, length = count(said, typed)
        most = length + _MOST_EXTRA[unit]
        columns |= {name: min(errors, most), unit: length, "capped": columns["capped"] or errors > most}
    return columns


def _errors(said: str, typed: str, unit: Unit) -> tuple[int, int]:
    wanted = units_of(said, unit)
    return Levenshtein.distance(wanted, units_of(typed, unit)), len(wanted)
