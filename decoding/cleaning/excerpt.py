"""The part of the training data from which bad channels, mains frequency and ICA are estimated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal as dsp

from decoding.cleaning.filters import Filter, resample_segment
from decoding.cleaning.segments import continuous_segments, read_segment, runs
from decoding.cleaning.settings import CleaningSettings
from studyio.errors import UserError

_PIECE_S, _SHORTEST_PIECE_S, _LONGEST_EXCERPT_S = 10.0, 0.25, 300.0
_ANALYSIS_SFREQ, _ANALYSIS_LOW_HZ = 200.0, 1.0


@dataclass(frozen=True)
class Excerpt:
    """Unbroken, finite `pieces` (channels, samples). A channel that is mostly NaN is `absent`, and zero."""

    pieces: list[np.ndarray]
    sfreq: float
    absent: np.ndarray

    def strongest_mains_hz(self) -> float:
        """50 or 60, whichever stands higher above the spectrum around it in the typical channel."""
        n_fft = round(self.sfreq)
        spectra = [
            dsp.welch(piece[~self.absent], self.sfreq, nperseg=min(n_fft, piece.shape[1]), nfft=n_fft)[1]
            for piece in self.pieces
        ]
        power = np.median(np.mean(spectra, axis=0, dtype=np.float64), axis=0) + np.finfo(float).tiny
        lines = [line for line in (50, 60) if line < len(power)]
        return float(max(lines, key=lambda line: power[line] / np.median(power[line - 5 : line + 6])))

    def for_analysis(self, mains_hz: float) -> "Excerpt":
        """Without the drift and mains that would dominate a fit, and at no more than 200 Hz."""
        band_pass = Filter(CleaningSettings(low_hz=_ANALYSIS_LOW_HZ, notch=True), self.sfreq, mains_hz)
        ratio = min(1.0, _ANALYSIS_SFREQ / self.sfreq)
        pieces = [resample_segment(band_pass(piece - piece[:, :1]), 0, ratio) for piece in self.pieces]
        return Excerpt(pieces, self.sfreq * ratio, self.absent)


def read_excerpt(
    raw: mne.io.BaseRaw, picks: list[int], training_spans: Sequence[tuple[float, float]]
) -> Excerpt:
    """Up to five minutes, spread evenly over the spans. No sample outside them is read."""
    sfreq = raw.info["sfreq"]
    training = np.zeros(raw.n_times, dtype=bool)
    for start_s, stop_s in training_spans:
        start, stop = (round(min(max(0.0, time * sfreq), raw.n_times)) for time in (start_s, stop_s))
        training[start:stop] = True
    step = round(_PIECE_S * sfreq)
    places = [
        (first, min(first + step, stop))
        for start, stop in continuous_segments(raw, training)
        for first in range(start, stop, step)
    ]
    total_s = sum(stop - start for start, stop in places) / sfreq
    if total_s > _LONGEST_EXCERPT_S:
        n_kept = math.ceil(len(places) * _LONGEST_EXCERPT_S / total_s)
        places = [places[index] for index in np.linspace(0, len(places) - 1, n_kept).round().astype(int)]

    read = [read_segment(raw, picks, start, stop) for start, stop in places]
    n_finite = sum((np.isfinite(piece).sum(axis=1) for piece in read), np.zeros(len(picks)))
    absent = n_finite < n_finite.max() / 2
    pieces = [
        np.where(absent[:, None], 0, piece[:, start:stop])
        for piece in read
        for start, stop in runs(np.isfinite(piece[~absent]).all(axis=0))
        if stop - start >= _SHORTEST_PIECE_S * sfreq
    ]
    return Excerpt(pieces, sfreq, absent)


def require_seconds(excerpt: Excerpt, needed_s: float, step: str, fix: str) -> None:
    found_s = sum(piece.shape[1] for piece in excerpt.pieces) / excerpt.sfreq
    if found_s < needed_s:
        raise UserError(
            f"{step} needs {needed_s:g} s of a recording's training data, and this one has {found_s:.1f} s. "
            f"Record for longer, or use --set cleaning.{fix}."
        )
