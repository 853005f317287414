"""Band-pass, notch and resampling of one unbroken segment. MNE designs the band-pass."""

import math
from typing import Any

import mne
import numpy as np
import soxr
from scipy import signal as dsp

from decoding.cleaning.settings import CleaningSettings
from studyio.errors import UserError

_CHEBYSHEV_RIPPLE_DB, _NOTCH_WIDTH_HZ, _MAINS_HARMONICS = 0.5, 2.0, 5
_RESAMPLING_MARGIN, _ALIGNMENT_SEARCH = 32, 8192


class Filter:
    """The band-pass and notch of the settings. An edge at or past the Nyquist frequency has no work to do."""

    def __init__(self, settings: CleaningSettings, sfreq: float, mains_hz: float) -> None:
        nyquist = sfreq / 2
        if settings.low_hz >= nyquist:
            raise UserError(
                f"A high-pass at {settings.low_hz:g} Hz leaves nothing of EEG sampled at {sfreq:g} Hz. "
                f"Use --set cleaning.low_hz=0, or another value below {nyquist:g}."
            )
        low, high = settings.low_hz or None, settings.high_hz if 0 < settings.high_hz < nyquist else None
        self._causal, self.taps = settings.causal, None
        sections = [np.zeros((0, 6))]
        if (low or high) and settings.filter == "fir":
            phase = "minimum" if settings.causal else "zero"
            self.taps = mne.filter.create_filter(None, sfreq, low, high, phase=phase, verbose="error")
        elif low or high:
            design = {"order": settings.filter_order, "ftype": "butter", "output": "sos", "padlen": 0}
            if settings.filter == "chebyshev":
                design |= {"ftype": "cheby1", "rp": _CHEBYSHEV_RIPPLE_DB}
            sections.append(
                mne.filter.create_filter(
                    None, sfreq, low, high, method="iir", iir_params=design, verbose="error"
                )["sos"]
            )
        for line_hz in mains_hz * np.arange(1, _MAINS_HARMONICS + 1):
            if settings.notch and 0 < line_hz < nyquist:
                sections.append(np.hstack(dsp.iirnotch(line_hz, line_hz / _NOTCH_WIDTH_HZ, sfreq))[None])
        self.sos = np.vstack(sections)
        if len(self.sos):
            slowest_pole = max(np.abs(np.roots(section[3:])).max() for section in self.sos)
            self._n_ringing = math.ceil(math.log(1e-4) / math.log(max(slowest_pole, 0.5)))
            self._at_rest = dsp.sosfilt_zi(self.sos)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(..., samples), in double precision."""
        samples = samples.astype(np.float64)
        if self.taps is not None:
            reach = len(self.taps) - 1
            ends = (reach, 0, "edge") if self._causal else (reach // 2, reach // 2, "reflect")
            taps = np.array(self.taps, ndmin=samples.ndim)
            samples = dsp.oaconvolve(_pad(samples, *ends), taps, "valid", axes=-1)
        if not len(self.sos):
            return samples
        if self._causal:
            return self._forward(samples)
        # Mirrored ends keep the local mean, so a slow high-pass does not ring at the edges.
        n_pad = min(self._n_ringing, 8 * samples.shape[-1])
        forward = self._forward(_pad(samples, n_pad, n_pad, "reflect"))
        return self._forward(forward[..., ::-1])[..., ::-1][..., n_pad:-n_pad]

    def _forward(self, samples: np.ndarray) -> np.ndarray:
        """Start as if the first sample had always been there."""
        at_rest = np.moveaxis(samples[..., 0, None, None] * self._at_rest, -2, 0)
        return dsp.sosfilt(self.sos, samples, zi=at_rest)[0]


def resampled_index(sample: int, ratio: float) -> int:
    """The first new sample at or after an old one; `ratio` is the new rate over the old."""
    return math.ceil(sample * ratio - 1e-6)


def resample_segment(samples: np.ndarray, start: int, ratio: float) -> np.ndarray:
    """(..., samples) that begin at sample `start`, on the new grid of the whole recording."""
    if ratio == 1:
        return samples
    margin = math.ceil(_RESAMPLING_MARGIN / min(ratio, 1))
    # Pad back to an old sample that falls on a new one, or the segment would shift in time.
    origins = (start - margin - np.arange(_ALIGNMENT_SEARCH)) * ratio
    further = int(np.argmin(np.abs(origins - np.rint(origins)).round(6)))
    origin, level = round(origins[further]), samples.mean(axis=-1, keepdims=True)
    resampled = soxr.resample(_pad(samples - level, margin + further, margin, "edge").T, 1.0, ratio).T
    first, last = (resampled_index(sample, ratio) - origin for sample in (start, start + samples.shape[-1]))
    return resampled[..., first:last] + level


def _pad(samples: np.ndarray, before: int, after: int, mode: Any) -> np.ndarray:
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(before, after)], mode)
