"""Applying fitted cleaning to a whole recording, to a part of one, or chunk by chunk."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import mne
import numpy as np

from decoding.cleaning.causal import CausalFilter, CausalResampler
from decoding.cleaning.channels import find_channel
from decoding.cleaning.filters import Filter, resample_segment, resampled_index
from decoding.cleaning.segments import continuous_segments, read_segment, runs
from decoding.cleaning.settings import CleaningSettings
from decoding.cleaning.state import State, cleaning_summary
from studyio.errors import UserError

_MIXING_SAMPLES = 2**15
# A short segment is filtered in one call; a long one by channel, to bound memory.
_AT_ONCE_VALUES = 2**19


@dataclass(frozen=True)
class Cleaned:
    """`signal` is float32 (channels, samples), always finite, and starts at the recording's second zero.

    `missing` lists the (start_s, stop_s) in which a gap or a NaN left zeros in any channel.
    """

    signal: np.ndarray
    sfreq: float
    channels: tuple[str, ...]
    missing: tuple[tuple[float, float], ...]


class Cleaner:
    """Fitted cleaning, set up for EEG at `input_sfreq`. It takes the channels `inputs`, in that order."""

    def __init__(self, settings: CleaningSettings, state: State, input_sfreq: float) -> None:
        summary = cleaning_summary(state)
        needed = np.flatnonzero(state["spatial"].any(axis=0))
        self.inputs: list[str] = [summary["input_channels"][index] for index in needed]
        self.channels: tuple[str, ...] = tuple(summary["channels"])
        self.sfreq = float(settings.sfreq or input_sfreq)
        self.ratio = self.sfreq / input_sfreq
        self._resamples_causally = summary.get("causal_resampling", False)
        self.is_causal = settings.causal and (self.ratio == 1 or self._resamples_causally)
        self._band_pass = Filter(settings, input_sfreq, summary["mains_hz"])
        self._spatial, self._muscle = state["spatial"][:, needed], None
        if "muscle" in state:
            slow = CleaningSettings(high_hz=summary["muscle_above_hz"], causal=settings.causal)
            self._spatial = np.hstack([self._spatial, state["restoring"]])
            self._muscle, self._slow = state["muscle"][:, needed], Filter(slow, self.sfreq, 0)

    def clean(
        self, segments: Iterable[tuple[int, np.ndarray]], first: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The samples from `first` to `stop`, cleaned, and which of the new samples are missing.

        `segments` gives each unbroken one's start and its float32 (inputs, samples), which are overwritten.
        """
        origin = resampled_index(first, self.ratio)
        signal = np.zeros((len(self._spatial), resampled_index(stop, self.ratio) - origin), dtype=np.float32)
        missing = np.ones(signal.shape[1], dtype=bool)
        for start, segment in segments:
            filtered = self._filter_segment(segment, start, self._band_pass, self.ratio)
            layers = [filtered]
            if self._muscle is not None and filtered.size:
                courses = self._muscle.astype(np.float32) @ filtered
                layers.append(self._filter_segment(courses, 0, self._slow, 1))
            for done in range(0, filtered.shape[1], _MIXING_SAMPLES):
                chunk = np.vstack([layer[:, done : done + _MIXING_SAMPLES] for layer in layers])
                place = resampled_index(start, self.ratio) - origin + done
                target = slice(place, place + chunk.shape[1])
                signal[:, target], missing[target] = _mix(self._spatial, chunk)
        return signal, missing

    def stream(self, start: int) -> Callable[[np.ndarray], np.ndarray]:
        """Where `is_causal`: cleans the finite chunks of a segment that begins at `start`, one by one."""
        band_pass = CausalFilter(self._band_pass.sos, self._band_pass.taps)
        resample = CausalResampler(start, self.ratio)
        slow = None if self._muscle is None else CausalFilter(self._slow.sos)

        def clean(chunk: np.ndarray) -> np.ndarray:
            layers = resample(band_pass(chunk))
            if slow:
                layers = np.vstack([layers, slow(self._muscle @ layers)])
            return (self._spatial @ layers).astype(np.float32)

        return clean

    def _resample(self, samples: np.ndarray, start: int, ratio: float) -> np.ndarray:
        if self._resamples_causally:
            return CausalResampler(start, ratio)(samples)
        return resample_segment(samples, start, ratio)

    def _filter_segment(self, segment: np.ndarray, start: int, band_pass: Filter, ratio: float) -> np.ndarray:
        """Each channel between its own NaNs, which stay NaN. Reuses the memory of `segment` where it fits."""
        if segment.size <= _AT_ONCE_VALUES and np.isfinite(segment).all():
            return self._resample(band_pass(segment), start, ratio).astype(np.float32)
        origin = resampled_index(start, ratio)
        length = resampled_index(start + segment.shape[1], ratio) - origin
        filtered = segment[:, :length] if ratio <= 1 else np.empty((len(segment), length), dtype=np.float32)
        for channel, samples in enumerate(segment):
            row = np.full(length, np.nan, dtype=np.float32)
            for first, last in runs(np.isfinite(samples)):
                piece = self._resample(band_pass(samples[first:last]), start + first, ratio)
                place = resampled_index(start + first, ratio) - origin
                row[place : place + len(piece)] = piece
            filtered[channel] = row
        return filtered


def apply_cleaning(raw: mne.io.BaseRaw, settings: CleaningSettings, state: State) -> Cleaned:
    """Filter and resample each unbroken segment, then mix the channels as `fit_cleaning` found."""
    cleaner = Cleaner(settings, state, raw.info["sfreq"])
    picks = [_pick(raw, name) for name in cleaner.inputs]
    segments = ((start, read_segment(raw, picks, start, stop)) for start, stop in continuous_segments(raw))
    signal, missing = cleaner.clean(segments, 0, raw.n_times)
    spans = tuple((start / cleaner.sfreq, stop / cleaner.sfreq) for start, stop in runs(missing))
    return Cleaned(signal, cleaner.sfreq, cleaner.channels, spans)


def correct_baseline(trial: np.ndarray, sfreq: float, settings: CleaningSettings) -> np.ndarray:
    """One trial (channels, samples), less each channel's mean over its first `baseline_s` seconds."""
    if not settings.baseline_s or not trial.shape[1]:
        return trial
    baseline = trial[:, : max(1, round(settings.baseline_s * sfreq))]
    return (trial - baseline.mean(axis=1, keepdims=True, dtype=np.float64)).astype(np.float32)


def _pick(raw: mne.io.BaseRaw, name: str) -> int:
    if (index := find_channel(name, raw.ch_names)) is None:
        raise UserError(
            f"The cleaning was fitted with the channel '{name}', which this recording lacks. "
            "Use a recording made with the same cap, or train again on this one."
        )
    return index


def _mix(spatial: np.ndarray, chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mixed channels, zero wherever one of their sources is NaN, and the samples where any is."""
    lost = np.isnan(chunk)
    if not lost.any():
        return spatial @ chunk, np.zeros(chunk.shape[1], dtype=bool)
    spoilt = np.abs(spatial) @ lost > 0
    return np.where(spoilt, 0, spatial @ np.where(lost, 0, chunk)), spoilt.any(axis=0)
