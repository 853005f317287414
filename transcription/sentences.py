"""Telling a subject's slips from Whisper's: where its text and the prompt differ, it is asked about the prompt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import chain

import numpy as np
from rapidfuzz.distance import Levenshtein

from speech_models import espeak
from speech_models.whisper import Hearing
from studyio.text import plain_words
from studyio.words import continues, is_unspaced, joined, words_of

# In nats. The prompt's words stand unless Whisper finds its own this much likelier.
MARGIN = 5.0
# Whisper seldom writes these, so their absence says nothing.
_FILLERS = {"uh", "um", "er", "erm", "hmm", "嗯", "呃"}


@dataclass(frozen=True)
class Reading:
    """`shortfall` is the most by which a part of the prompt that stands is less likely than Whisper's own text."""

    said: str
    is_prompt: bool
    shortfall: float


def spaced(text: str) -> str:
    """As Whisper begins a text."""
    return text if not text or is_unspaced(text) else f" {text}"


def as_written(text: str) -> list[str]:
    """Words with their capitals, and with the punctuation that follows them."""
    words = [""]
    for letter in text:
        last = plain_words(words[-1])
        if letter == " " or (last and plain_words(letter) and not continues(last[-1], letter)):
            words.append("")
        words[-1] += letter.strip()
    return [word for word in words if plain_words(word)]


def opening_like(heard: str, words: Sequence[str]) -> int:
    """How many of the first words are most like the text."""
    own, plain = list(map(plain_words, as_written(heard))), list(map(plain_words, words))
    return min(
        range(len(plain[: 2 * len(own)]) + 1), key=lambda count: Levenshtein.distance(own, plain[:count])
    )


def _sound_of(words: Sequence[str], language: str) -> str:
    """Equal for 7 and seven, for to and two, and for simplified and traditional characters."""
    spoken = espeak.phonemes(joined(w for w in words_of(" ".join(words)) if w not in _FILLERS), language)
    return re.sub("[ˈˌː]", "", "".join(map("".join, spoken)))


def reconciled(hearing: Hearing, heard: str, prompt: str, language: str) -> Reading:
    """What was `heard`, with the prompt's words wherever the sound allows them."""
    ours, theirs = as_written(heard), as_written(prompt)
    matcher = SequenceMatcher(None, [*map(plain_words, ours)], [*map(plain_words, theirs)], autojunk=False)
    parts = [(ours[a:b], theirs[c:d], a, b, tag == "equal") for tag, a, b, c, d in matcher.get_opcodes()]
    disputed = {
        place: [spaced(joined([*ours[:a], *words, *ours[b:]])) for words in _in_place_of(own, wanted, a == 0)]
        for place, (own, wanted, a, b, is_equal) in enumerate(parts)
        if not is_equal and _sound_of(own, language) != _sound_of(wanted, language)
    }
    shortfalls = dict.fromkeys(range(len(parts)), 0.0)
    if disputed:
        own_score, *scores = hearing.log_likelihoods([spaced(joined(ours)), *chain(*disputed.values())])
        by_part = np.split(np.array(scores), np.cumsum([len(texts) for texts in disputed.values()])[:-1])
        shortfalls |= {
            place: float(own_score - each.max()) for place, each in zip(disputed, by_part, strict=True)
        }
    stands = [shortfall < MARGIN for shortfall in shortfalls.values()]
    if all(stands):
        return Reading(prompt, True, max(shortfalls.values(), default=0.0))
    said = (wanted if is_kept else own for (own, wanted, *_), is_kept in zip(parts, stands, strict=True))
    return Reading(joined(chain(*said)), False, 0.0)


def _in_place_of(own: Sequence[str], wanted: Sequence[str], is_first: bool) -> list[list[str]]:
    """As the prompt writes the words, and with Whisper's capitals and punctuation, lest those count against them."""
    if not wanted:
        return [[]]
    styled = [word.rstrip(".,!?;:。，！？") for word in wanted]
    styled[0] = styled[0][0].upper() + styled[0][1:] if is_first else styled[0]
    styled[-1] += re.split(r"\w", own[-1])[-1] if own else ""
    return [list(wanted), styled] if styled != list(wanted) else [styled]
