"""Applying fitted cleaning to a whole recording."""

from dataclasses import dataclass

import mne
import numpy as np

from decoding.cleaning.channels import find_channel
from decoding.cleaning.filters import Filter, resample_stretch, resampled_index
from decoding.cleaning.settings import CleaningSettings
from decoding.cleaning.state import State, cleaning_summary
from decoding.cleaning.stretches import read_stretch, runs, unbroken_stretches
from studyio.errors import UserError

_MIXING_SAMPLES = 2**15
# A short stretch is filtered in one call; a long one by channel, to bound memory.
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


def apply_cleaning(raw: mne.io.BaseRaw, settings: CleaningSettings, state: State) -> Cleaned:
    """Filter and resample each unbroken stretch, then mix the channels as `fit_cleaning` found."""
    summary = cleaning_summary(state)
    needed = np.flatnonzero(state["spatial"].any(axis=0))
    spatial = state["spatial"][:, needed]
    if "muscle" in state:
        spatial = np.hstack([spatial, state["restoring"]])
    picks = [_pick(raw, summary["input_channels"][index]) for index in needed]
    sfreq = settings.sfreq or raw.info["sfreq"]
    ratio = sfreq / raw.info["sfreq"]
    band_pass = Filter(settings, raw.info["sfreq"], summary["mains_hz"])

    signal = np.zeros((len(spatial), resampled_index(raw.n_times, ratio)), dtype=np.float32)
    missing = np.ones(signal.shape[1], dtype=bool)
    for start, stop in unbroken_stretches(raw):
        filtered = _filter_stretch(read_stretch(raw, picks, start, stop), start, band_pass, ratio)
        layers = [filtered]
        if "muscle" in state:
            slow = CleaningSettings(high_hz=summary["muscle_above_hz"], causal=settings.causal)
            courses = state["muscle"][:, needed].astype(np.float32) @ filtered
            layers.append(_filter_stretch(courses, 0, Filter(slow, sfreq, 0), 1))
        for first in range(0, filtered.shape[1], _MIXING_SAMPLES):
            chunk = np.vstack([layer[:, first : first + _MIXING_SAMPLES] for layer in layers])
            place = resampled_index(start, ratio) + first
            target = slice(place, place + chunk.shape[1])
            signal[:, target], missing[target] = _mix(spatial, chunk)
    spans = tuple((start / sfreq, stop / sfreq) for start, stop in runs(missing))
    return Cleaned(signal, float(sfreq), tuple(summary["channels"]), spans)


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


def _filter_stretch(stretch: np.ndarray, start: int, band_pass: Filter, ratio: float) -> np.ndarray:
    """Each channel between its own NaNs, which stay NaN. Reuses the memory of `stretch` where it fits."""
    if stretch.size <= _AT_ONCE_VALUES and np.isfinite(stretch).all():
        return resample_stretch(band_pass(stretch), start, ratio).astype(np.float32)
    origin = resampled_index(start, ratio)
    length = resampled_index(start + stretch.shape[1], ratio) - origin
    filtered = stretch[:, :length] if ratio <= 1 else np.empty((len(stretch), length), dtype=np.float32)
    for channel, samples in enumerate(stretch):
        row = np.full(length, np.nan, dtype=np.float32)
        for first, last in runs(np.isfinite(samples)):
            piece = resample_stretch(band_pass(samples[first:last]), start + first, ratio)
            place = resampled_index(start + first, ratio) - origin
            row[place : place + len(piece)] = piece
        filtered[channel] = row
    return filtered


def _mix(spatial: np.ndarray, chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mixed channels, zero wherever one of their sources is NaN, and the samples where any is."""
    lost = np.isnan(chunk)
    if not lost.any():
        return spatial @ chunk, np.zeros(chunk.shape[1], dtype=bool)
    spoilt = np.abs(spatial) @ lost > 0
    return np.where(spoilt, 0, spatial @ np.where(lost, 0, chunk)), spoilt.any(axis=0)
