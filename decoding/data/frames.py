"""From a segment of cleaned EEG to frames. Nothing here is fitted, and nothing is read outside the segment."""

from typing import Literal

import numpy as np
from pydantic import Field

from studyio.settings import Settings


class FeatureSettings(Settings):
    # `raw` is the cleaned EEG itself, a frame for each sample.
    kind: Literal["raw", "statistical", "wavelet", "fractal"] = "raw"
    rate: float = Field(100.0, gt=0)
    window_s: float | None = Field(None, gt=0)
    # Components that kernel PCA keeps; 0 keeps the features as they are.
    kpca: int = Field(0, ge=0)
    deltas: bool = False

    def frame_rate(self, sfreq: float) -> float:
        return sfreq if self.kind == "raw" else self.rate


def count_frames(n_samples: int, sfreq: float, settings: FeatureSettings) -> int:
    return max(round(n_samples / sfreq * settings.frame_rate(sfreq)), 1)


def eeg_frames(signal: np.ndarray, sfreq: float, settings: FeatureSettings) -> np.ndarray:
    """(frames, features) of (channels, samples). Frame i is centred at i / rate, as the speech targets are."""
    if settings.kind == "raw":
        return signal.T
    from decoding.features import WINDOW_S, eeg_features

    window_s = settings.window_s or WINDOW_S[settings.kind]
    half = round(window_s * sfreq / 2)
    mirrored = np.pad(signal, ((0, 0), (half, half + round(sfreq / settings.rate) + 1)), mode="reflect")
    features = eeg_features(mirrored, sfreq, settings.kind, rate=settings.rate, window_s=window_s)
    features = features[: count_frames(signal.shape[1], sfreq, settings)]
    return features.reshape(len(features), -1).astype(np.float32)
