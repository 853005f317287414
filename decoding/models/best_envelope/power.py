"""The slow course of each channel's alpha and beta power, which sound changes. No linear filter can see it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from decoding.models.best_envelope.scaling import centred

_SLOW_RATE = 16.0
# Added to each component's variance before whitening, in variances of the median component.
_WHITENING_FLOOR = 3.0


@dataclass(frozen=True)
class Band:
    """The filter reads `reach` slow frames on each side.

    `floor` is added to the power, as a share of its mean, so that the logarithm has no deep troughs.
    """

    low_hz: float
    high_hz: float
    reach: int = 4
    floor: float = 1.0
    is_whitened: bool = True

    def filtered(self, eeg: np.ndarray, rate: float) -> np.ndarray:
        edges = [self.low_hz, self.high_hz] if rate > 2 * self.high_hz else self.low_hz
        taps = signal.firwin(2 * self.reach * slow_step(rate) + 1, edges, pass_zero=False, fs=rate)
        return signal.oaconvolve(eeg, taps.astype(np.float32)[:, None], "same", axes=0)


BANDS = {"alpha": Band(8.0, 13.0), "beta": Band(13.0, 20.0), "power": Band(13.0, 32.0, 2, 0.3, False)}


def slow_step(rate: float) -> int:
    return round(rate / _SLOW_RATE)


def slowed(frames: np.ndarray, rate: float) -> np.ndarray:
    """Every `slow_step`th frame of a running mean."""
    return uniform_filter1d(frames, 2 * slow_step(rate) + 1, axis=0)[:: slow_step(rate)]


def restored(slow: np.ndarray, rate: float, n_frames: int) -> np.ndarray:
    return np.interp(np.arange(n_frames) / slow_step(rate), np.arange(len(slow)), slow)


def band_covariance(eegs: Iterable[np.ndarray], rate: float, band: Band) -> np.ndarray:
    """Summed over frames."""
    total = np.zeros(())
    for filtered in (band.filtered(eeg, rate) for eeg in eegs):
        total = total + (filtered.T @ filtered).astype(np.float64)
    return total


def whitening(covariance: np.ndarray) -> np.ndarray:
    """Symmetric, so each output stays near its channel. Without it, the strongest rhythm sets every channel's power."""
    variances, axes = np.linalg.eigh(covariance)
    typical = np.median(variances[variances > 1e-6 * variances[-1]]) if variances[-1] > 0 else 1.0
    return ((axes / np.sqrt(variances.clip(0) / typical + _WHITENING_FLOOR)) @ axes.T).astype(np.float32)


def band_power(eeg: np.ndarray, rate: float, band: Band) -> np.ndarray:
    """(slow frames, channels) of log power, centred."""
    power = slowed(band.filtered(eeg, rate) ** 2, rate).clip(0)
    # The filter leaves its mark on both ends, from which a decoder would learn where a trial starts and stops.
    log_power, inner = np.zeros_like(power), slice(band.reach + 1, -band.reach - 2)
    if len(kept := power[inner]):
        log_power[inner] = centred(np.log(kept + band.floor * kept.mean(axis=0) + 1e-12))
    return log_power
