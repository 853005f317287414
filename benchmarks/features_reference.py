"""The three feature sets from scipy, antropy and PyWavelets: the tests' oracle and the benchmark's peer.

Each function takes windows (..., samples) and returns (..., features), vectorised as far as it can be.
"""

import antropy
import numpy as np
import pywt
from scipy import fft, signal, stats


def windows(eeg: np.ndarray, sfreq: float, window_s: float, rate: float = 100.0) -> np.ndarray:
    """(frames, channels, samples)"""
    length = round(window_s * sfreq)
    starts: list[int] = []
    while (start := round(len(starts) * sfreq / rate)) + length <= eeg.shape[1]:
        starts.append(start)
    return np.stack([eeg[:, start : start + length] for start in starts])


def statistical(x: np.ndarray, sfreq: float) -> np.ndarray:
    features = [
        np.sqrt(np.mean(x**2, axis=-1)),
        antropy.num_zerocross(x, normalize=True),
        x.mean(axis=-1),
        stats.kurtosis(x, axis=-1),
        antropy.spectral_entropy(x, sfreq),
    ]
    return np.stack(features, axis=-1)


def wavelet(x: np.ndarray, sfreq: float) -> np.ndarray:
    magnitude = np.abs(fft.rfft(x * signal.get_window("hann", x.shape[-1]))).mean(axis=-1)
    entropies = [stats.entropy(part**2, base=2, axis=-1) for part in pywt.dwt(x, "db4")]
    return np.stack([magnitude, *entropies], axis=-1)


def fractal(x: np.ndarray, sfreq: float) -> np.ndarray:
    return np.stack([band_entropy(x, sfreq), hurst(x), antropy.petrosian_fd(x)], axis=-1)


def band_entropy(x: np.ndarray, sfreq: float) -> np.ndarray:
    frequencies, power = signal.periodogram(x, sfreq)
    band = np.digitize(frequencies.round(9), [0.5, 4, 7, 12, 30])
    return stats.entropy([power[..., band == number].sum(axis=-1) for number in (1, 2, 3, 4)], base=2)


def hurst(x: np.ndarray) -> np.ndarray:
    """None of the three libraries has it, so this is the definition, word for word."""
    sizes = np.arange(2, x.shape[-1] + 1)
    flat = x.reshape(-1, x.shape[-1])
    rescaled = np.full((len(flat), len(sizes)), np.nan)
    for column, size in enumerate(sizes):
        prefix = flat[:, :size]
        walk = np.cumsum(prefix - prefix.mean(axis=1, keepdims=True), axis=1)
        varies = np.ptp(prefix, axis=1) > 0
        np.divide(np.ptp(walk, axis=1), prefix.std(axis=1), out=rescaled[:, column], where=varies)
    slopes = [np.polyfit(np.log(sizes[row > 0]), np.log(row[row > 0]), 1)[0] for row in rescaled]
    return np.reshape(slopes, x.shape[:-1])
