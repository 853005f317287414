"""The slow course of each channel's beta power, which falls after sound. No linear filter can see it."""

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from decoding.models.best_envelope.scaling import centred

BETA_FROM_HZ = 13.0
_BETA_TO_HZ, _SLOW_RATE = 32.0, 16.0
# Added to the power, as a share of its mean, so that the logarithm has no deep troughs.
_FLOOR = 0.3


def slow_step(rate: float) -> int:
    return round(rate / _SLOW_RATE)


def slowed(frames: np.ndarray, rate: float) -> np.ndarray:
    """Every `slow_step`th frame of a running mean."""
    return uniform_filter1d(frames, 2 * slow_step(rate) + 1, axis=0)[:: slow_step(rate)]


def restored(slow: np.ndarray, rate: float, n_frames: int) -> np.ndarray:
    return np.interp(np.arange(n_frames) / slow_step(rate), np.arange(len(slow)), slow)


def beta_power(eeg: np.ndarray, rate: float) -> np.ndarray:
    """(slow frames, channels) of log power, centred."""
    band = [BETA_FROM_HZ, _BETA_TO_HZ] if rate > 2 * _BETA_TO_HZ else BETA_FROM_HZ
    taps = signal.firwin(4 * slow_step(rate) + 1, band, pass_zero=False, fs=rate).astype(np.float32)
    beta = signal.oaconvolve(eeg, taps[:, None], "same", axes=0)
    power = slowed(beta**2, rate).clip(0)
    # The filter leaves its mark on both ends, from which a decoder would learn where a trial starts and stops.
    log_power, inner = np.zeros_like(power), power[3:-4]
    if len(inner):
        log_power[3:-4] = centred(np.log(inner + _FLOOR * inner.mean(axis=0) + 1e-12))
    return log_power
