"""The times of words and phones, as a TextGrid."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from speech_models import espeak
from speech_models.aligner import RATE, Interval, align, english_lexicon
from speech_models.arpabet import nearest_phones
from studyio.files import writing_file
from studyio.words import words_of

# What was said is known to be in the sound, so the search must not give up early.
_BEAMS = (1e-80, 1e-300)
# Marks of stress, and of tone: espeak-ng writes Mandarin's as digits, and its 3 as ɜ.
_STRESS_AND_TONE = re.compile(r"[ˈˌ\d-]|(?<=[^ˈˌ])ɜ$")


def _phonemes(word: str, language: str) -> list[str]:
    found = (_STRESS_AND_TONE.sub("", each) for spoken in espeak.phonemes(word, language) for each in spoken)
    return list(filter(None, found)) or ["ə"]


def timed(samples: np.ndarray, said: str, language: str) -> tuple[list[Interval], list[Interval]]:
    """Words and phones, or nothing if they do not fit. English phones are in ARPAbet, and others in IPA.

    The aligner knows English sounds only. Other languages, and words that it lacks, are spelt in the nearest.
    """
    words, is_english = words_of(said), language.partition("-")[0] == "en"
    known = english_lexicon() if is_english else {}
    spelt = {word: _phonemes(word, language) for word in words if word not in known}
    lexicon = {
        f"w{place}": known.get(word) or [" ".join(p for each in spelt[word] for p in nearest_phones(each))]
        for place, word in enumerate(words)
    }
    attempts = (align(samples, list(lexicon), lexicon, beam) for beam in _BEAMS)
    if not (aligned := next((each for each in attempts if len(each) == len(words)), None)):
        return [], []
    phones = []
    for word, own in zip(words, aligned, strict=True):
        left = iter(own)
        phones += (
            own if is_english else [_over(p, list(islice(left, len(nearest_phones(p))))) for p in spelt[word]]
        )
    return [_over(word, own) for word, own in zip(words, aligned, strict=True)], phones


def _over(label: str, parts: Sequence[Interval]) -> Interval:
    return Interval(label, parts[0].start_s, parts[-1].stop_s)


def write_textgrid(
    path: Path, pieces: Sequence[tuple[slice, str]], samples: np.ndarray, language: str
) -> bool:
    """`pieces` has what was said in each part of the samples. Returns whether all of it could be timed."""
    from praatio import textgrid

    tiers: dict[str, list[Interval]] = {"words": [], "phones": []}
    is_whole = True
    for piece, said in pieces:
        found = timed(samples[piece], said, language)
        is_whole &= bool(found[0] or not words_of(said))
        first_s, last_s = piece.start / RATE, piece.stop / RATE
        for tier, intervals in zip(tiers.values(), found, strict=True):
            tier += [
                replace(
                    each,
                    start_s=max(first_s + each.start_s, first_s),
                    stop_s=min(first_s + each.stop_s, last_s),
                )
                for each in intervals
            ]
    grid = textgrid.Textgrid()
    for name, tier in tiers.items():
        entries = [(round(each.start_s, 4), round(each.stop_s, 4), each.label) for each in tier]
        kept = [entry for entry in entries if entry[0] < entry[1]]
        grid.addTier(textgrid.IntervalTier(name, kept, 0, round(len(samples) / RATE, 4)))
    with writing_file(path) as draft:
        grid.save(str(draft), "long_textgrid", includeBlankSpaces=True)
    return is_whole
