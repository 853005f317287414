"""Voices for draft stimuli and for the simulated subject: espeak-ng, Piper, or the user's sound files."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from speech_models import espeak
from speech_models.piper import piper_voice
from studyio.audio import AUDIO_SUFFIXES, read_audio, resample
from studyio.errors import UserError
from studyio.text import plain_words, tidy

VOICE_RATE = 16000


def restart_espeak() -> None:
    espeak.restart()
    synthesize.cache_clear()


def trim_silence(samples: np.ndarray) -> np.ndarray:
    loud = np.flatnonzero(np.abs(samples) > 0.02 * np.abs(samples).max(initial=0.0))
    return samples[loud[0] : loud[-1] + 1] if len(loud) else samples[:0]


@lru_cache(maxsize=1024)
def synthesize(text: str, language: str | None = None, *, pitch: int = 50, speed: int = 160) -> np.ndarray:
    """Read-only speech at `VOICE_RATE`, without silence at its ends. `speed` is words a minute."""
    language = language or espeak.guess_language(text)
    return _trimmed(
        *espeak.speak(text, language, pitch, speed), f"espeak-ng cannot speak '{text}' in '{language}'"
    )


@lru_cache(maxsize=1024)
def synthesize_naturally(text: str, voice: str, seed: int = 0) -> np.ndarray:
    """The same, in one of Piper's voices."""
    piper = piper_voice(voice)
    if (language := espeak.guess_language(text)) != "en" and piper.language.startswith("en"):
        raise UserError(
            f"The voice {voice} speaks English, and '{text}' is not. Choose a voice for '{language}'."
        )
    return _trimmed(piper.speak(text, seed), piper.rate, f"The voice {voice} cannot speak '{text}'")


def _trimmed(samples: np.ndarray, rate: int, failure: str) -> np.ndarray:
    if not len(speech := trim_silence(samples)):
        raise UserError(f"{failure}. Give a sound file for it.")
    speech = resample(speech, rate, VOICE_RATE)
    speech.setflags(write=False)
    return speech


class Voice(Protocol):
    def take(self, text: str, rng: np.random.Generator) -> np.ndarray:
        """One utterance of the text at `VOICE_RATE`."""


@dataclass(frozen=True)
class EspeakVoice:
    language: str | None = None
    pitch: int = 50

    def take(self, text: str, rng: np.random.Generator) -> np.ndarray:
        return synthesize(text, self.language, pitch=self.pitch + 2 * int(rng.integers(-1, 2)))


@dataclass(frozen=True)
class PiperVoice:
    """Each `seed` has a way of its own to say a text."""

    name: str
    seed: int

    def take(self, text: str, rng: np.random.Generator) -> np.ndarray:
        return synthesize_naturally(text, self.name, self.seed)


def _folded(text: str) -> str:
    return plain_words(text).replace(" ", "").replace("'", "")


class RecordedVoice:
    """Sound files named `TEXT.wav`, `TEXT_TAKE.wav` or `TEXT_SPEAKER_TAKE.wav`.

    Where the names give several speakers, `speaker` picks one, counting round.
    """

    def __init__(self, folder: Path, speaker: int = 0) -> None:
        files = [path for path in sorted(folder.glob("[!.]*")) if path.suffix.lower() in AUDIO_SUFFIXES]
        if not files:
            raise UserError(f"{folder} holds no sound files. Name a folder of files such as hello_1.wav.")
        self._folder = folder
        names = {path: re.fullmatch(r"(.+?)(?:(?:_([^_]+))?_\d+)?", path.stem) for path in files}
        parts = {path: (name[1].replace("_", " "), name[2] or "") for path, name in names.items() if name}
        speakers = sorted({who for _, who in parts.values()})
        own = speakers[speaker % len(speakers)]
        self._takes: dict[str, list[Path]] = {}
        for text in dict.fromkeys(text for text, _ in parts.values()):
            every = [path for path in parts if _folded(parts[path][0]) == _folded(text)]
            self._takes[_folded(text)] = [path for path in every if parts[path][1] == own] or every
        self.texts = [tidy(parts[takes[0]][0]) for takes in self._takes.values()]

    def take(self, text: str, rng: np.random.Generator) -> np.ndarray:
        if not (takes := self._takes.get(_folded(text))):
            raise UserError(f"{self._folder} has no sound file for '{text}'. Add one named '{text}.wav'.")
        path = takes[rng.integers(len(takes))]
        speech = trim_silence(read_audio(path, VOICE_RATE)[0])
        if not len(speech):
            raise UserError(f"{path} is silent. Replace it.")
        return speech
