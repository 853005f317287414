"""Whether a sound has a vowel. Whisper writes words for anything, so it is not asked alone."""

import numpy as np
from scipy import signal

from speech_models.whisper import RATE

_WINDOW, _HOP, _LAGS = 400, 160, range(RATE // 500, RATE // 60)
_N_FRAMES = 5
# Noise stays under the first, and many voices at once under the second. One voice mostly passes both.
NOISE, BABBLE = 0.58, 0.8


def periodicity(samples: np.ndarray) -> float:
    """How well the five most periodic loud frames repeat themselves, from 0 to 1."""
    low = signal.sosfilt(signal.butter(4, (70, 1500), "band", fs=RATE, output="sos"), samples)
    length = _WINDOW + _LAGS.stop
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(low, (0, length + _N_FRAMES * _HOP)), length)[
        ::_HOP
    ]
    energy = (frames[:, :_WINDOW] ** 2).sum(axis=1)
    if len(loud := frames[energy > energy.max() / 100]) < _N_FRAMES:
        return 0.0
    products = signal.fftconvolve(loud, loud[:, _WINDOW - 1 :: -1], "valid", axes=1)
    powers = np.abs(signal.fftconvolve(loud**2, np.ones((1, _WINDOW)), "valid", axes=1))
    repeats = (products / np.sqrt(powers[:, :1] * (powers + 1e-3 * powers[:, :1])))[:, _LAGS].max(axis=1)
    return float(np.sort(repeats)[-_N_FRAMES])
