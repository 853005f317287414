"""An automatic listener for English: pocketsphinx, which names a sentence or finds its phones."""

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
# With no pruning it must choose a sentence, however blurred the sound. Alignment is the better for giving up.
_FORCING_BEAM, _ALIGNING_BEAM = 1e-300, 1e-80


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


def _recogniser(sentences: Iterable[str], beam: float) -> "Decoder":
    from pocketsphinx import Decoder

    beams = dict.fromkeys(("beam", "wbeam", "pbeam"), beam)
    recogniser = Decoder(lm=None, dict=None, samprate=RATE, bestpath=False, loglevel="FATAL", **beams)
    for word in sorted({word for sentence in sentences for word in sentence.split()}):
        for number, phones in enumerate(_pronunciations()[word], start=1):
            recogniser.add_word(word if number == 1 else f"{word}({number})", phones, False)
    return recogniser


def _play(recogniser: "Decoder", sound: Sound) -> None:
    """At one level, between pauses, and over faint noise: the acoustic model never met digital silence."""
    samples = np.pad(sound.samples / (np.abs(sound.samples).max() or 1.0) * _PEAK, round(_MARGIN_S * RATE))
    samples += np.random.default_rng(0).normal(0, _DITHER, len(samples))
    recogniser.reinit_feat()  # It would otherwise remember the noise of the last sound.
    recogniser.start_utt()
    recogniser.process_raw(samples.astype(np.int16).tobytes(), full_utt=True)
    recogniser.end_utt()


class Listener:
    """Chooses among `sentences`, all equally likely. Those with a word that it does not know are left out."""

    def __init__(self, sentences: Iterable[str]) -> None:
        given = {plain_words(sentence) for sentence in sentences} - {""}
        self.sentences = sorted(sentence for sentence in given if not unknown_words(sentence))
        self._recogniser = _recogniser(self.sentences, _FORCING_BEAM)
        if self.sentences:
            self._recogniser.add_fsg(
                "sentences", self._recogniser.create_fsg("sentences", 0, 1, self._arcs())
            )
            self._recogniser.activate_search("sentences")

    def _arcs(self) -> list[tuple[int, int, float, str]]:
        """Each sentence is a path of its own from state 0 to state 1."""
        arcs, n_states = [], 2
        for sentence in self.sentences:
            words = sentence.split()
            states = [0, *range(n_states, n_states + len(words) - 1), 1]
            n_states += len(words) - 1
            arcs += [(states[place], states[place + 1], 1.0, word) for place, word in enumerate(words)]
        return arcs

    def hear(self, sound: Sound) -> str | None:
        """The sentence in plain words, or None for silence and for a sound too short to hold any."""
        if not self.sentences or not sound.samples.any():
            return None
        _play(self._recogniser, sound)
        heard = self._recogniser.hyp()
        return heard.hypstr if heard and heard.hypstr in self.sentences else None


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
