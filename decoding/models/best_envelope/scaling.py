"""Robust scaling, which puts every subject's EEG on one scale, and artefact attenuation."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

_SD_PER_MEDIAN = 1.4826
_MOMENT_S, _BURST_S = 1.5, 0.75
# In robust SDs of a component.
_BURST_LIMIT = 1.25
# A flat moment is not a clean one: its power counts as at least this share of the usual.
_QUIETEST = 0.5
_MAX_FITTED_FRAMES = 50_000


def centred(frames: np.ndarray) -> np.ndarray:
    return (frames - frames.mean(axis=0, dtype=np.float64)).astype(np.float32)


def _running_mean(power: np.ndarray, n_frames: float) -> np.ndarray:
    return uniform_filter1d(power, max(round(n_frames), 1), axis=0).clip(0)


def _robust_sd(frames: np.ndarray) -> np.ndarray:
    return _SD_PER_MEDIAN * np.median(np.abs(frames), axis=0)


@dataclass(frozen=True)
class RobustScaler:
    """Both matrices are (channels, channels). Components have a robust SD of 1."""

    to_components: np.ndarray
    to_channels: np.ndarray
    # The weights of the components' squares in a moment's power, whose median is 1.
    loudness: np.ndarray

    def scaled(self, eeg: np.ndarray) -> np.ndarray:
        """(frames, channels), in units of the median component's SD."""
        return centred(eeg) @ self.to_components @ self.to_channels

    def attenuated(self, eeg: np.ndarray, rate: float) -> np.ndarray:
        """As `scaled`, with artefacts attenuated: high-power segments, and bursts in single components."""
        components = centred(eeg) @ self.to_components
        power = _running_mean(components**2 @ self.loudness, _MOMENT_S * rate)
        components /= np.sqrt(np.maximum(power, _QUIETEST))[:, None]
        components /= np.maximum(np.sqrt(_running_mean(components**2, _BURST_S * rate)) / _BURST_LIMIT, 1)
        return centred(components @ self.to_channels)


def fit_robust_scaler(eegs: Iterable[np.ndarray], n_frames: int, rate: float) -> RobustScaler:
    step = -(-n_frames // _MAX_FITTED_FRAMES)
    frames = np.concatenate([centred(eeg)[::step].copy() for eeg in eegs]).astype(np.float64)
    channel_sd = _robust_sd(frames)
    channel_sd[channel_sd <= 1e-6 * channel_sd.max()] = np.inf
    frames /= channel_sd
    axes = np.linalg.eigh(frames.T @ frames)[1]
    components = frames @ axes
    sd = _robust_sd(components)
    # A reference, ICA or a flat channel leaves directions that hold only rounding.
    sd = np.maximum(sd, 1e-3)
    typical = np.median(sd[sd > 1e-3]) if sd.max() > 1e-3 else 1.0
    loudness = 1 / (sd**2 + typical**2)
    usual = np.median(_running_mean(components**2 @ loudness, _MOMENT_S * rate / step)) or 1.0
    parts = axes / channel_sd[:, None] / sd, (axes * sd / typical).T, loudness * sd**2 / usual
    return RobustScaler(*(part.astype(np.float32) for part in parts))
