"""espeak-ng, which speaks any of a hundred languages and tells how their words are pronounced."""

import _ctypes
import ctypes
import re
import sys
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from studyio.errors import UserError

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
_IPA, _APART = 2, "\u200c"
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


def restart() -> None:
    """espeak-ng carries its waveform's phase from one utterance into the next, until it is unloaded."""
    with _engine_lock:
        if _engine.cache_info().currsize:
            library, _ = _engine()
            library.espeak_Terminate()
            getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")(library._handle)
        _engine.cache_clear()


def guess_language(text: str) -> str:
    scripts = {unicodedata.name(letter, "?").split()[0] for letter in text}
    return next((language for script, language in _LANGUAGE_OF_SCRIPT.items() if script in scripts), "en")


@contextmanager
def _speaking(language: str, exactly: bool = False) -> Iterator[ctypes.CDLL]:
    with _engine_lock:
        library, name = _engine()[0], language if exactly else _ESPEAK_NAMES.get(language.lower(), language)
        if library.espeak_SetVoiceByName(name.encode()):
            raise UserError(
                f"espeak-ng has no voice for the language '{language}'. Use a code such as en or zh."
            )
        yield library


def _encoded(text: str) -> bytes:
    """Two brackets would begin espeak-ng's own phoneme codes."""
    return text.replace("[[", "[ [").encode() + b"\0"


def speak(text: str, language: str, pitch: int, speed: int) -> tuple[np.ndarray, int]:
    """Float32 samples and their rate. `speed` is words a minute."""
    pieces = [np.zeros(0, np.int16)]

    def collect(samples: "ctypes._Pointer[ctypes.c_short]", count: int, _events: int) -> int:
        if count > 0:
            pieces.append(np.ctypeslib.as_array(samples, (count,)).copy())
        return 0

    callback, encoded = _Callback(collect), _encoded(text)
    with _speaking(language) as library:
        library.espeak_SetParameter(_SPEED, speed, 0)
        library.espeak_SetParameter(_PITCH, pitch, 0)
        library.espeak_SetSynthCallback(callback)
        library.espeak_Synth(encoded, ctypes.c_size_t(len(encoded)), 0, _BY_CHARACTER, 0, _UTF8, None, None)
        return np.concatenate(pieces).astype(np.float32) / 32768, _engine()[1]


def phonemes(text: str, language: str, *, exactly: bool = False) -> list[list[str]]:
    """Each word's phonemes in IPA, with their marks of stress. With `exactly`, `language` is espeak-ng's own name."""
    clauses, unread = [], ctypes.c_char_p(_encoded(text))
    with _speaking(language, exactly) as library:
        library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        while unread.value:
            clause = library.espeak_TextToPhonemes(ctypes.byref(unread), _UTF8, _IPA | ord(_APART) << 8)
            clauses.append((clause or b"").decode())
    # A word of another language stands between that language's name and this one's.
    words = re.sub(r"\([^)]*\)", "", " ".join(clauses)).split()
    return [found for word in words if (found := list(filter(None, word.split(_APART))))]
