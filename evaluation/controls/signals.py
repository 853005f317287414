"""Signals that say nothing about a trial, of which the controls are made."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

_SEGMENT = 512


def fit_length(frames: np.ndarray, n_frames: int) -> np.ndarray:
    """Cut, or mirrored at the end: resampling would change the spectrum and make the control too easy."""
    return np.pad(frames[:n_frames], ((0, max(n_frames - len(frames), 0)), (0, 0)), mode="symmetric")


def circular_shift(frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By a quarter of the length or more: for where there is no other speech to swap with."""
    return np.roll(frames, round(rng.uniform(0.25, 0.75) * len(frames)), axis=0)


def mean_power_spectrum(sounds: Iterable[np.ndarray]) -> np.ndarray:
    """From 0 Hz to half their common rate. White noise has its variance at every frequency."""
    padded = (np.pad(samples, (0, max(_SEGMENT - len(samples), 0))) for samples in sounds)
    return np.mean([signal.welch(samples, fs=2, nperseg=_SEGMENT)[1] for samples in padded], axis=0)


def steady_noise(power_spectrum: np.ndarray, n_samples: int) -> np.ndarray:
    """Float32 noise with that spectrum, the same each time."""
    white = np.fft.rfft(np.random.default_rng(n_samples).standard_normal(n_samples))
    power = np.interp(np.linspace(0, 1, len(white)), np.linspace(0, 1, len(power_spectrum)), power_spectrum)
    return np.fft.irfft(white * np.sqrt(power), n_samples).astype(np.float32)
