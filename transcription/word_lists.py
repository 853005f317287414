"""Which word of a list was said, or that none was.

Whisper often mishears a word on its own. So it is shown the list, and each take is also held against the speaker's
other takes, by dynamic time warping. Scores are in nats.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from speech_models.whisper import RATE, Hearing
from studyio.text import plain_words
from studyio.words import is_unspaced, words_of
from transcription.sentences import spaced

# A longer list is divided, so that it fits Whisper's context.
_MOST_CHOICES = 20
# What "none of them" scores, and by how much a rival must lead the prompt.
NONE_SCORE, MARGIN = -7.5, 1.0
_MOST_TEMPLATES, _N_NEAREST, _NATS_A_LOG_DISTANCE = 6, 2, 10.0
_NUMBERS = {
    "en": [
        "zero",
        "one",
        "two",
        "three",
        "four",
        "five",
        "six",
        "seven",
        "eight",
        "nine",
        "ten",
        "eleven",
        "twelve",
    ],
    "zh": list("零一二三四五六七八九十"),
}


def is_word(text: str) -> bool:
    """Too short to give Whisper any context of its own."""
    words = words_of(text)
    return 0 < len(words) <= (4 if is_unspaced(words[0] if words else "") else 2)


class WordList:
    def __init__(self, prompts: Iterable[str], language: str) -> None:
        self._numbers = _NUMBERS.get(language.partition("-")[0], [])
        # By each word's one spelling, a prompt that has it.
        self.prompts = {self.word_of(text): text for text in sorted(prompts) if is_word(text)}
        words, n_panels = sorted(self.prompts), math.ceil(len(self.prompts) / _MOST_CHOICES)
        self._panels = {word: words[place % n_panels :: n_panels] for place, word in enumerate(words)}

    def word_of(self, text: str) -> str:
        return {str(number): word for number, word in enumerate(self._numbers)}.get(
            plain := plain_words(text), plain
        )

    def spellings(self, word: str) -> list[str]:
        numeral = [str(self._numbers.index(word))] if word in self._numbers else []
        return list(dict.fromkeys([word, word.capitalize(), *numeral]))

    def scores(self, hearing: Hearing, prompt: str) -> dict[str, float]:
        """Of the prompt's word and its rivals. The context has them all, and so does not tell which is the prompt."""
        panel = self._panels[self.word_of(prompt)]
        spellings = [(word, text) for word in panel for text in self.spellings(word)]
        comma, stop = "，。" if is_unspaced(panel[0]) else (", ", ".")
        # A word's place in the list changes its chances, so the list is given both ways round.
        contexts = [spaced(comma.join(order) + stop) for order in (panel, panel[::-1])]
        found = [hearing.log_likelihoods([spaced(text) for _, text in spellings], each) for each in contexts]
        owners = np.array([word for word, _ in spellings])
        return {
            word: round(float(np.mean([np.logaddexp.reduce(each[owners == word]) for each in found])), 2)
            for word in panel
        }


def chosen(scores: Mapping[str, float], word: str) -> str | None:
    """The prompt's `word`, a rival that clearly leads it, or None for none of them."""
    best = max(scores, key=scores.__getitem__)
    if scores[word] >= max(scores[best] - MARGIN, NONE_SCORE):
        return word
    return best if scores[best] >= NONE_SCORE else None


def cepstra(voice: np.ndarray) -> np.ndarray:
    """(12, frames), of the band that a telephone has too."""
    import librosa

    powers = librosa.feature.melspectrogram(y=voice, sr=RATE, n_fft=400, hop_length=160, n_mels=32, fmax=4000)
    return librosa.feature.mfcc(S=librosa.power_to_db(powers, ref=np.max, top_db=50), n_mfcc=13)[1:]


class OwnTakes:
    """`takes` are cepstra by trial, and `sure` has for each word the trials in which it was very likely said."""

    def __init__(self, takes: Mapping[int, np.ndarray], sure: Mapping[str, Sequence[int]]) -> None:
        self._takes = takes
        self._templates = {word: own[:: math.ceil(len(own) / _MOST_TEMPLATES)] for word, own in sure.items()}
        within = [self._distance(trial, word) for word, own in self._templates.items() for trial in own]
        # A simulated voice may repeat itself exactly, which no person does.
        known = [distance for distance in within if distance is not None]
        self._usual = max(float(np.median(known)), 5.0) if len(known) >= _MOST_TEMPLATES else None

    def _distance(self, trial: int, word: str) -> float | None:
        import librosa

        own, others = (
            self._takes[trial],
            [self._takes[t] for t in self._templates.get(word, ()) if t != trial],
        )
        distances = [
            librosa.sequence.dtw(own, other, backtrack=False)[-1, -1] / (own.shape[1] + other.shape[1])
            for other in others
        ]
        return float(np.mean(sorted(distances)[:_N_NEAREST])) if distances else None

    def evidence(self, trial: int, word: str) -> float | None:
        """Below 0 where the take is further from the word's other takes than usual. None if it has no others."""
        if (
            self._usual is None
            or trial not in self._takes
            or (distance := self._distance(trial, word)) is None
        ):
            return None
        return -_NATS_A_LOG_DISTANCE * math.log(max(distance / self._usual, 0.8))
