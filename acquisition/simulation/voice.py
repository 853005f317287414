"""Voices for draft stimuli and for the simulated subject: espeak-ng, or the user's sound files."""

import _ctypes
import ctypes
import re
import sys
import threading
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from studyio.audio import AUDIO_SUFFIXES, read_audio, resample
from studyio.errors import UserError
from studyio.text import plain_words, tidy

VOICE_RATE = 16000

_LANGUAGE_OF_SCRIPT = {
    "HIRAGANA": "ja",
    "KATAKANA": "ja",
    "CJK": "zh",
    "HANGUL": "ko",
    "DEVANAGARI": "hi",
    "ARABIC": "ar",
    "CYRILLIC": "ru",
    "GREEK": "el",
    "HEBREW": "he",
    "THAI": "th",
}
# espeak-ng's plain `cmn` voice reads the tone digits of its own pinyin aloud, in English.
_ESPEAK_NAMES = dict.fromkeys(("zh", "zh-cn", "cmn"), "cmn-Latn-pinyin") | {"en": "en-us"}
_SYNCHRONOUS, _DONT_EXIT, _BY_CHARACTER, _UTF8, _SPEED, _PITCH = 2, 0x8000, 1, 1, 1, 3
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)
_engine_lock = threading.Lock()


@cache
def _engine() -> tuple[ctypes.CDLL, int]:
    import espeakng_loader

    library = ctypes.CDLL(espeakng_loader.get_library_path())
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), _DONT_EXIT)
    if rate <= 0:
        raise UserError(
            "espeak-ng did not start. Reinstall espeakng-loader, or give sound files of your own."
        )
    library.espeak_ng_SetRandSeed(ctypes.c_long(1))
    return library, rate


def restart_espeak() -> None:
    """espeak-ng carries its waveform's phase from one utterance into the next, until it is unloaded."""
    with _engine_lock:
        if _engine.cache_info().currsize:
            library, _ = _engine()
            library.espeak_Terminate()
            getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")(library._handle)
        _engine.cache_clear()
        synthesize.cache_clear()


def guess_language(text: str) -> str:
    scripts = {unicodedata.name(letter, "?").split()[0] for letter in text}
    return next((language for script, language in _LANGUAGE_OF_SCRIPT.items() if script in scripts), "en")


def trim_silence(samples: np.ndarray) -> np.ndarray:
    loud = np.flatnonzero(np.abs(samples) > 0.02 * np.abs(samples).max(initial=0.0))
    return samples[loud[0] : loud[-1] + 1] if len(loud) else samples[:0]


@lru_cache(maxsize=1024)
def synthesize(text: str, language: str | None = None, *, pitch: int = 50, speed: int = 160) -> np.ndarray:
    """Read-only speech at `VOICE_RATE`, without silence at its ends. `speed` is words a minute."""
    language = language or guess_language(text)
    pieces = [np.zeros(0, np.int16)]

    def collect(samples: "ctypes._Pointer[ctypes.c_short]", count: int, _events: int) -> int:
        if count > 0:
            pieces.append(np.ctypeslib.as_array(samples, (count,)).copy())
        return 0

    callback, encoded = _Callback(collect), text.replace("[[", "[ [").encode() + b"\0"
    with _engine_lock:
        library, rate = _engine()
        if library.espeak_SetVoiceByName(_ESPEAK_NAMES.get(language.lower(), language).encode()):
            raise UserError(
                f"espeak-ng has no voice for the language '{language}'. Use a code such as en or zh."
            )
        library.espeak_SetParameter(_SPEED, speed, 0)
        library.espeak_SetParameter(_PITCH, pitch, 0)
        library.espeak_SetSynthCallback(callback)
        library.espeak_Synth(encoded, ctypes.c_size_t(len(encoded)), 0, _BY_CHARACTER, 0, _UTF8, None, None)
    speech = trim_silence(np.concatenate(pieces).astype(np.float32) / 32768)
    if not len(speech):
        raise UserError(f"espeak-ng cannot speak '{text}' in '{language}'. Give a sound file for it.")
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
