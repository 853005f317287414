"""Sounds that say nothing, for an output to be compared with."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

_SEGMENT = 512


def mean_power_spectrum(sounds: Iterable[np.ndarray]) -> np.ndarray:
    """From 0 Hz to half their common rate. White noise has its variance at every frequency."""
    padded = (np.pad(samples, (0, max(_SEGMENT - len(samples), 0))) for samples in sounds)
    return np.mean([signal.welch(samples, fs=2, nperseg=_SEGMENT)[1] for samples in padded], axis=0)


def steady_noise(power_spectrum: np.ndarray, n_samples: int) -> np.ndarray:
    """Float32 noise with that spectrum, the same each time."""
    white = np.fft.rfft(np.random.default_rng(n_samples).standard_normal(n_samples))
    power = np.interp(np.linspace(0, 1, len(white)), np.linspace(0, 1, len(power_spectrum)), power_spectrum)
    return np.fft.irfft(white * np.sqrt(power), n_samples).astype(np.float32)
