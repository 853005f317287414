"""A sound as every measure sees it: 16 kHz, in windows of 32 ms every 10 ms."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft

from decoding.speech.targets import TargetSettings
from studyio.audio import resample

RATE, FRAME_RATE = 16000, 100
N_FFT, N_MELS, N_CEPSTRA = 512, 80, 12
# Digital silence has no logarithm, and the noise of a quiet room is not worth matching.
FLOOR_DB = 60.0
# A frame holds speech if it comes this near to the loudest.
SPEECH_RANGE_DB = 40.0
_CHUNK_FRAMES = 4096


@cache
def _mel_filters() -> np.ndarray:
    return TargetSettings(audio_rate=RATE, n_fft=N_FFT, n_mels=N_MELS).mel_filters().T


def _log_below_peak(magnitudes: np.ndarray) -> np.ndarray:
    peak = magnitudes.max() or 1.0
    return np.log(np.maximum(magnitudes / peak, 10 ** (-FLOOR_DB / 20)), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Sound:
    """Mono `samples` at `RATE`. Its spectra are relative to its own peak, so its level does not matter."""

    samples: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, rate: float) -> "Sound":
        return cls(resample(np.asarray(samples, dtype=np.float32).ravel(), rate, RATE))

    def __len__(self) -> int:
        return len(self.samples)

    def fitted_to(self, other: "Sound") -> "Sound":
        """Cut, or padded with silence, to the other's length."""
        if len(self) == len(other):
            return self
        return Sound(np.pad(self.samples[: len(other)], (0, max(len(other) - len(self), 0))))

    @cached_property
    def _mel(self) -> np.ndarray:
        padded = np.pad(self.samples, N_FFT // 2)
        windows = np.lib.stride_tricks.sliding_window_view(padded, N_FFT)[:: RATE // FRAME_RATE]
        hann = np.hanning(N_FFT + 1)[:-1].astype(np.float32)
        chunks = (windows[first : first + _CHUNK_FRAMES] for first in range(0, len(windows), _CHUNK_FRAMES))
        return np.concatenate([np.abs(fft.rfft(chunk * hann)) @ _mel_filters() for chunk in chunks])

    @cached_property
    def log_mel(self) -> np.ndarray:
        """(frames, N_MELS): natural logarithms of amplitude. Frame i is centred at i / FRAME_RATE."""
        return _log_below_peak(self._mel)

    @cached_property
    def cepstra(self) -> np.ndarray:
        """(frames, N_CEPSTRA): c1 onwards, where log_mel is c0 + sum of c_k cos(k w), as SPTK scales them."""
        centred = self.log_mel - self.log_mel[:, :1]  # So that a flat spectrum gives exact zeros.
        return fft.dct(centred)[:, 1 : N_CEPSTRA + 1] / N_MELS

    @cached_property
    def is_speech(self) -> np.ndarray:
        """(frames,): false in pauses."""
        power = (self._mel.astype(np.float64) ** 2).sum(axis=1)
        return power >= power.max() * 10 ** (-SPEECH_RANGE_DB / 10)
