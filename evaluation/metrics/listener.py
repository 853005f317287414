"""An automatic listener for English: pocketsphinx's model, which names a sentence or finds its phones."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evaluation.metrics.phonemes import Phone
from evaluation.metrics.sound import FRAME_RATE, RATE, Sound
from studyio.text import plain_words

if TYPE_CHECKING:
    from pocketsphinx import Decoder

MAX_ALIGNED_S = 60
_PEAK, _DITHER, _MARGIN_S = 16000, 8.0, 0.2
# Alignment is the better for giving up.
_ALIGNING_BEAM = 1e-80


@cache
def _pronunciations() -> dict[str, list[str]]:
    from pocketsphinx import get_model_path

    found: dict[str, list[str]] = {}
    for line in Path(get_model_path("en-us/cmudict-en-us.dict")).read_text("utf-8").splitlines():
        word, _, phones = line.partition(" ")
        found.setdefault(word.partition("(")[0], []).append(phones)
    return found


def unknown_words(text: str) -> list[str]:
    """The words that the listener's English dictionary lacks."""
    return [word for word in plain_words(text).split() if word not in _pronunciations()]


def _as_played(sound: Sound) -> np.ndarray:
    """At one level, between pauses, and over faint noise: the acoustic model never met digital silence."""
    samples = np.pad(sound.samples / (np.abs(sound.samples).max() or 1.0) * _PEAK, round(_MARGIN_S * RATE))
    samples += np.random.default_rng(0).normal(0, _DITHER, len(samples))
    return samples.astype(np.int16)


class Listener:
    """Chooses among `sentences`, all equally likely. Those with a word that it does not know are left out."""

    def __init__(self, sentences: Iterable[str]) -> None:
        from evaluation.metrics.sphinx.search import SentenceSearch

        given = {plain_words(sentence) for sentence in sentences} - {""}
        self.sentences = sorted(sentence for sentence in given if not unknown_words(sentence))
        spelt = [
            [[phones.split() for phones in _pronunciations()[word]] for word in sentence.split()]
            for sentence in self.sentences
        ]
        self._search = SentenceSearch(spelt)

    def hear(self, sound: Sound) -> str | None:
        """The sentence in plain words, or None for silence and for a sound too short to hold any."""
        if not self.sentences or not sound.samples.any():
            return None
        index = self._search.likeliest(_as_played(sound))
        return None if index is None else self.sentences[index]


def _recogniser(sentences: Iterable[str], beam: float) -> "Decoder":
    from pocketsphinx import Decoder

    beams = dict.fromkeys(("beam", "wbeam", "pbeam"), beam)
    recogniser = Decoder(lm=None, dict=None, samprate=RATE, bestpath=False, loglevel="FATAL", **beams)
    for word in sorted({word for sentence in sentences for word in sentence.split()}):
        for number, phones in enumerate(_pronunciations()[word], start=1):
            recogniser.add_word(word if number == 1 else f"{word}({number})", phones, False)
    return recogniser


def _play(recogniser: "Decoder", sound: Sound) -> None:
    recogniser.reinit_feat()  # It would otherwise remember the noise of the last sound.
    recogniser.start_utt()
    recogniser.process_raw(_as_played(sound).tobytes(), full_utt=True)
    recogniser.end_utt()


def align(sound: Sound, text: str) -> list[Phone]:
    """The phones of real speech whose words are known. Empty if the words do not fit the sound."""
    words = plain_words(text)
    if not words or unknown_words(words) or not sound.samples.any() or len(sound) > MAX_ALIGNED_S * RATE:
        return []
    recogniser = _recogniser([words], _ALIGNING_BEAM)
    recogniser.set_align_text(words)
    try:
        _play(recogniser, sound)
        recogniser.set_alignment()
        _play(recogniser, sound)
    except RuntimeError:
        return []
    return [
        Phone(
            phone.name,
            phone.start / FRAME_RATE - _MARGIN_S,
            (phone.start + phone.duration) / FRAME_RATE - _MARGIN_S,
        )
        for phone in recogniser.get_alignment().phones()
    ]
