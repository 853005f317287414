"""Spectral subtraction (Boll, 1979), with the noise taken from both ends, where the subject is silent."""

import numpy as np
from scipy.signal import ShortTimeFFT, get_window

# What is left of a bin that holds only noise. At zero, stray bins would ring as tones.
_SPECTRAL_FLOOR = 0.05


def subtract_noise(magnitudes: np.ndarray, n_noise_frames: int, oversubtraction: float) -> np.ndarray:
    """(frames, bins) less the mean of the first and last `n_noise_frames`."""
    noise = np.concatenate([magnitudes[:n_noise_frames], magnitudes[-n_noise_frames:]]).mean(axis=0)
    return np.maximum(magnitudes - oversubtraction * noise, _SPECTRAL_FLOOR * np.minimum(magnitudes, noise))


def subtract_from_samples(
    samples: np.ndarray, n_noise_samples: int, oversubtraction: float, n_fft: int
) -> np.ndarray:
    """The same for a waveform, which keeps its phases."""
    transform = ShortTimeFFT(get_window("hann", n_fft), n_fft // 4, 1.0)
    padded = np.pad(samples, (0, max(n_fft - len(samples), 0)))
    spectrum = transform.stft(padded, padding="even").T
    magnitudes = subtract_noise(np.abs(spectrum), max(n_noise_samples // transform.hop, 1), oversubtraction)
    return transform.istft((magnitudes * np.exp(1j * np.angle(spectrum))).T, k1=len(padded))[: len(samples)]
