"""Typed text against what was said, apart from capitals and punctuation."""

import re

from studyio.text import plain_words

# Chinese and Japanese are written without spaces, so each character counts as a word.
_UNSPACED = re.compile("([\u3040-\u30ff\u3400-\u9fff])")


def normalised(text: str) -> str:
    return " ".join(_UNSPACED.sub(r" \1 ", plain_words(text)).split())


def word_errors(said: str, typed: str) -> tuple[int, int]:
    """The number of word edits, and the number of words said."""
    import jiwer

    counts = jiwer.process_words(normalised(said), normalised(typed))
    return counts.substitutions + counts.deletions + counts.insertions, len(counts.references[0])


def character_errors(said: str, typed: str) -> tuple[int, int]:
    """The number of character edits, and the number of characters said. Spaces between words count."""
    import jiwer

    said, typed = (re.sub(f" ?{_UNSPACED.pattern} ?", r"\1", normalised(text)) for text in (said, typed))
    counts = jiwer.process_characters(said, typed)
    return counts.substitutions + counts.deletions + counts.insertions, len(said)
