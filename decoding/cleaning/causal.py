"""Filtering and resampling that never look ahead. They carry their state, so any chunking gives the same."""

import numpy as np
from scipy import signal as dsp

from decoding.cleaning.filters import resampled_index

# Ours. A steeper filter would let less alias through, and delay the signal more.
_ANTI_ALIAS_ORDER, _PASSED_SHARE = 6, 0.8


class CausalFilter:
    """FIR `taps`, then second-order sections. It starts as if the first sample had always been there."""

    def __init__(self, sos: np.ndarray, taps: np.ndarray | None = None) -> None:
        self._sos, self._taps = sos, taps
        self._history: np.ndarray | None = None
        self._state: np.ndarray | None = None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """The next (..., samples), in double precision."""
        samples = samples.astype(np.float64)
        if not samples.shape[-1]:
            return samples
        if self._taps is not None:
            if self._history is None:
                self._history = np.repeat(samples[..., :1], len(self._taps) - 1, axis=-1)
            known = np.concatenate([self._history, samples], axis=-1)
            self._history = known[..., samples.shape[-1] :]
            samples = dsp.oaconvolve(known, np.array(self._taps, ndmin=known.ndim), "valid", axes=-1)
        if len(self._sos):
            if self._state is None:
                self._state = np.moveaxis(samples[..., 0, None, None] * dsp.sosfilt_zi(self._sos), -2, 0)
            samples, self._state = dsp.sosfilt(self._sos, samples, zi=self._state)
        return samples


class CausalResampler:
    """For a segment that begins at sample `start`. `ratio` is the new rate over the old.

    New samples lie on the grid of the whole recording. Each is read between the two old samples before it.
    """

    def __init__(self, start: int, ratio: float) -> None:
        self._next, self._ratio = start, ratio
        sos = dsp.butter(_ANTI_ALIAS_ORDER, _PASSED_SHARE * ratio, output="sos") if ratio < 1 else []
        self._anti_alias = CausalFilter(np.asarray(sos))
        self._last: np.ndarray | None = None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._ratio == 1 or not (n_samples := samples.shape[-1]):
            return samples
        smooth = self._anti_alias(samples)
        known = np.concatenate([smooth[..., :1] if self._last is None else self._last, smooth], axis=-1)
        first, self._next, self._last = self._next, self._next + n_samples, smooth[..., -1:]
        new = np.arange(*(resampled_index(sample, self._ratio) for sample in (first, self._next)))
        old = np.clip(np.floor(new / self._ratio).astype(int), first, self._next - 1)
        share = new / self._ratio - old
        return known[..., old - first] * (1 - share) + known[..., old - first + 1] * share
