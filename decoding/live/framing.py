"""The frames of `eeg_frames`, each as soon as its window is full."""

import numpy as np

from decoding.data.frames import FeatureSettings, count_frames
from decoding.features import WINDOW_S, eeg_features
from decoding.streaming import NO_FRAMES, joined


class Framing:
    """A stage from (samples, channels) to (frames, features). Its `delay` is in samples."""

    def __init__(self, settings: FeatureSettings, sfreq: float) -> None:
        self._settings, self._sfreq = settings, sfreq
        self._window_s = settings.window_s or WINDOW_S[settings.kind]
        self._length, self._half = round(self._window_s * sfreq), round(self._window_s * sfreq / 2)
        self.delay = self._length - self._half - 1
        # `_kept` begins at sample `_origin`, counted from the start of the mirrored margin.
        self._kept, self._origin = NO_FRAMES, 0
        self._n_samples = self._n_frames = 0

    def __call__(self, samples: np.ndarray, last: bool) -> np.ndarray:
        settings, sfreq = self._settings, self._sfreq
        is_mirrored = self._n_samples > self._half
        self._kept, self._n_samples = joined(self._kept, samples), self._n_samples + len(samples)
        if not self._n_samples or (self._n_samples <= self._half and not last):
            return NO_FRAMES
        margin = self._half + round(sfreq / settings.rate) + 1
        ends = (0 if is_mirrored else self._half, margin if last else 0)
        if any(ends):
            self._kept = np.pad(self._kept, (ends, (0, 0)), mode="reflect")
        numbers = np.arange(self._n_frames, count_frames(self._n_samples, sfreq, settings))
        starts = np.rint(numbers * sfreq / settings.rate).astype(int) - self._origin
        if not len(starts := starts[starts + self._length <= len(self._kept)]):
            return NO_FRAMES
        # Laid end to end, the windows need no whole number of samples between their starts.
        windows = self._kept[(starts[:, None] + np.arange(self._length)).ravel()].T
        features = eeg_features(
            windows, sfreq, settings.kind, rate=sfreq / self._length, window_s=self._window_s
        )
        self._n_frames += len(starts)
        n_spent = max(min(starts[-1], len(self._kept) - margin - 1), 0)
        self._kept, self._origin = self._kept[n_spent:], self._origin + n_spent
        return features.reshape(len(starts), -1).astype(np.float32)
