"""The EEG as it was recorded."""

from collections.abc import Sequence

import numpy as np

from decoding.data.preprocessed import Span
from studyio.study import Recording


class RawEeg:
    """A recording before any cleaning, which would hide drift, muscle and sound. It is read in segments."""

    def __init__(self, recording: Recording) -> None:
        self._raw = recording.read_raw().set_annotations(None)
        self.info = self._raw.info
        self.sfreq: float = self.info["sfreq"]
        kinds = zip(self._raw.ch_names, self._raw.get_channel_types(), strict=True)
        self.channels = [name for name, kind in kinds if kind == "eeg"]

    def read(self, span: Span, channels: Sequence[str]) -> np.ndarray:
        """(channels, samples) in volts, with zeros where there is no number or no recording."""
        start, n_samples = max(round(span[0] * self.sfreq), 0), round((span[1] - span[0]) * self.sfreq)
        samples = np.zeros((len(channels), max(n_samples, 1)))
        if (stop := min(start + n_samples, self._raw.n_times)) > start:
            picks = np.array([self._raw.ch_names.index(name) for name in channels])
            samples[:, : stop - start] = self._raw.get_data(picks, start, stop, verbose="error")
        samples[~np.isfinite(samples)] = 0
        return samples
