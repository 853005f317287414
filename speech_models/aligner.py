"""Forced alignment by pocketsphinx's English model, and its pronouncing dictionary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pocketsphinx import Decoder

RATE, MAX_ALIGNED_S = 16000, 60
_FRAME_RATE, _PEAK, _DITHER, _MARGIN_S = 100, 16000, 8.0, 0.2
# By word, each of its pronunciations as phones with spaces between them.
Lexicon = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Interval:
    label: str
    start_s: float
    stop_s: float


@cache
def english_lexicon() -> dict[str, list[str]]:
    from pocketsphinx import get_model_path

    found: dict[str, list[str]] = {}
    for line in Path(get_model_path("en-us/cmudict-en-us.dict")).read_text("utf-8").splitlines():
        word, _, phones = line.partition(" ")
        found.setdefault(word.partition("(")[0], []).append(phones)
    return found


def as_played(samples: np.ndarray) -> np.ndarray:
    """At one level, between pauses, and over faint noise: the acoustic model never met digital silence."""
    padded = np.pad(samples / (np.abs(samples).max() or 1.0) * _PEAK, round(_MARGIN_S * RATE))
    padded += np.random.default_rng(0).normal(0, _DITHER, len(padded))
    return padded.astype(np.int16)


def recogniser_of(words: Sequence[str], lexicon: Lexicon, beam: float) -> "Decoder":
    from pocketsphinx import Decoder

    beams = dict.fromkeys(("beam", "wbeam", "pbeam"), beam)
    recogniser = Decoder(lm=None, dict=None, samprate=RATE, bestpath=False, loglevel="FATAL", **beams)
    for word in sorted(set(words)):
        for number, phones in enumerate(lexicon[word], start=1):
            recogniser.add_word(word if number == 1 else f"{word}({number})", phones, False)
    return recogniser


def play(recogniser: "Decoder", samples: np.ndarray) -> None:
    recogniser.reinit_feat()  # It would otherwise remember the noise of the last sound.
    recogniser.start_utt()
    recogniser.process_raw(as_played(samples).tobytes(), full_utt=True)
    recogniser.end_utt()


def align(
    samples: np.ndarray, words: Sequence[str], lexicon: Lexicon, beam: float = 1e-80
) -> list[list[Interval]]:
    """The phones of each word. Empty if the words do not fit the sound, which a wider `beam` puts off."""
    if not words or not samples.any() or len(samples) > MAX_ALIGNED_S * RATE:
        return []
    recogniser = recogniser_of(words, lexicon, beam)
    recogniser.set_align_text(" ".join(words))
    try:
        play(recogniser, samples)
        recogniser.set_alignment()
        play(recogniser, samples)
    except RuntimeError:
        return []

    def seconds(frame: int) -> float:
        return frame / _FRAME_RATE - _MARGIN_S

    return [
        [Interval(phone.name, seconds(phone.start), seconds(phone.start + phone.duration)) for phone in word]
        for word in recogniser.get_alignment().words()
        if word.name.partition("(")[0] in lexicon
    ]
