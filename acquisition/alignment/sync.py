"""Finding a separate sound recorder's clock, from pulses or from sound that the EEG also holds."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy import signal as scipy_signal

_MOST_DRIFT = 1e-3
PULSE_TOLERANCE_S = 0.015
_PULSE_PAUSE_S = 0.05
_LEAST_PULSES = 3
_MOST_PULSES = 20_000
_WINDOW_S = 8.0
_MOST_WINDOWS = 40
_COARSE_RATE = 100
_LEAST_CORRELATION = 0.4


@dataclass(frozen=True)
class Sync:
    """Second t of the EEG is second `offset_s + t * slope` of the sound. `error_s` is the fit's RMS error."""

    offset_s: float
    slope: float
    n_points: int
    error_s: float

    def at(self, eeg_s: float) -> float:
        return self.offset_s + self.slope * eeg_s


def _line(eeg_s: np.ndarray, sound_s: np.ndarray) -> Sync:
    kept = np.ones(len(eeg_s), bool)
    for _ in range(3):
        # Over a few seconds, drift is smaller than the error of measuring it.
        slope = float(np.polyfit(eeg_s[kept], sound_s[kept], 1)[0]) if np.ptp(eeg_s[kept]) > 10 else 1.0
        offset_s = float(np.mean(sound_s[kept] - slope * eeg_s[kept]))
        errors = sound_s - offset_s - slope * eeg_s
        kept = np.abs(errors) <= max(5 * float(np.median(np.abs(errors))), 1e-3)
    return Sync(offset_s, slope, int(kept.sum()), float(np.sqrt(np.mean(errors[kept] ** 2))))


def pulse_onsets(level: np.ndarray, rate: float, threshold: float) -> np.ndarray:
    """Seconds at which a rectified signal passes the threshold after a pause."""
    above = np.flatnonzero(level > threshold)
    return above[np.diff(above, prepend=-np.inf) > _PULSE_PAUSE_S * rate] / rate


def is_pulse_train(level: np.ndarray, rate: float) -> bool:
    """Pulses are all of one height, and speech is not."""
    starts = np.round(pulse_onsets(level, rate, level.max() / 3) * rate).astype(int)
    heights = np.maximum.reduceat(level, starts) if len(starts) else np.zeros(1)
    return len(starts) >= _LEAST_PULSES and bool(np.quantile(heights, 0.1) > 0.85 * np.median(heights))


def _nearest(expected: np.ndarray, sound_s: np.ndarray) -> np.ndarray:
    return sound_s[np.searchsorted((sound_s[1:] + sound_s[:-1]) / 2, expected)]


def has_partner(eeg_s: np.ndarray, sound_s: np.ndarray, offset_s: float, slope: float) -> np.ndarray:
    """Which pulses of the EEG have one in the sound where this line expects it."""
    expected = offset_s + slope * eeg_s
    return np.abs(_nearest(expected, sound_s) - expected) < 2 * PULSE_TOLERANCE_S


def _paired(eeg_s: np.ndarray, sound_s: np.ndarray, offset_s: float, slope: float) -> np.ndarray:
    """(pairs, 2) of the pulses that have a partner."""
    paired = eeg_s[has_partner(eeg_s, sound_s, offset_s, slope)]
    return np.column_stack([paired, _nearest(offset_s + slope * paired, sound_s)])


def sync_by_pulses(eeg_s: np.ndarray, sound_s: np.ndarray) -> Sync | None:
    """None unless one pairing is clearly best: evenly spaced pulses fit again one pulse further on."""
    if min(len(eeg_s), len(sound_s)) < _LEAST_PULSES or max(len(eeg_s), len(sound_s)) > _MOST_PULSES:
        return None
    voters = eeg_s[np.unique(np.linspace(0, len(eeg_s) - 1, 60).astype(int))]
    n_slopes = 2 * int(min(_MOST_DRIFT * np.ptp(eeg_s) / PULSE_TOLERANCE_S, 500)) + 1

    def votes(slope: float) -> tuple[np.ndarray, np.ndarray]:
        offsets = np.sort((sound_s[:, None] - slope * voters).ravel())
        return offsets, np.searchsorted(offsets, offsets + 2 * PULSE_TOLERANCE_S) - np.arange(len(offsets))

    drifts = sorted(np.linspace(-_MOST_DRIFT, _MOST_DRIFT, n_slopes + 2), key=abs)
    slope = max((1 + drift for drift in drifts), key=lambda slope: votes(slope)[1].max())
    offsets, counts = votes(slope)
    pairings: list[np.ndarray] = []
    while len(pairings) < 8 and counts.max() >= _LEAST_PULSES:
        best = int(counts.argmax())
        rough = _line(*_paired(eeg_s, sound_s, offsets[best] + PULSE_TOLERANCE_S, slope).T)
        pairings.append(_paired(eeg_s, sound_s, rough.offset_s, rough.slope))
        counts[np.abs(offsets - offsets[best]) < 2 * _PULSE_PAUSE_S] = 0
    pairs, rival, *_ = [*sorted(pairings, key=len, reverse=True), np.empty((0, 2)), np.empty((0, 2))]
    is_complete = len(pairs) == len(eeg_s) > len(rival)
    is_clear = len(rival) <= 0.7 * len(pairs) and len(pairs) >= max(5, min(len(eeg_s), len(sound_s)) / 2)
    return _line(*pairs.T) if is_complete or is_clear else None


def _best_place(window: np.ndarray, whole: np.ndarray) -> tuple[float, float]:
    """Where in `whole` the window fits best, to a fraction of a sample, and Pearson's r there."""
    centred = window - window.mean()
    if len(whole) < len(window) or not centred.any():
        return 0.0, 0.0
    sums, squares = (np.cumsum(np.r_[0, values]) for values in (whole, whole**2))
    n = len(window)
    spread = squares[n:] - squares[:-n] - (sums[n:] - sums[:-n]) ** 2 / n
    spread = np.maximum(spread, 1e-6 * spread.max() + 1e-30)
    r = scipy_signal.fftconvolve(whole, centred[::-1], "valid") / np.sqrt(spread * (centred @ centred))
    peak = int(r.argmax())
    if 0 < peak < len(r) - 1 and (bend := r[peak - 1] - 2 * r[peak] + r[peak + 1]) < 0:
        return peak + (r[peak - 1] - r[peak + 1]) / (2 * bend), float(r[peak])
    return float(peak), float(r[peak])


def sync_by_sound(eeg_level: np.ndarray, sound_level: np.ndarray, rate: float) -> tuple[Sync, float] | None:
    """From two rectified signals at one rate. Also gives their typical correlation."""
    step = max(round(rate / _COARSE_RATE), 1)
    eeg_level, sound_level = eeg_level.astype(np.float64), sound_level.astype(np.float64)
    coarse_eeg, coarse_sound = (
        ndimage.uniform_filter1d(x, 2 * step + 1)[::step] for x in (eeg_level, sound_level)
    )
    length = min(round(_WINDOW_S * rate / step), len(coarse_eeg) // 3, len(coarse_sound) // 3)
    if length < 20:
        return None
    points = []
    for start in np.unique(np.linspace(0, len(coarse_eeg) - length, _MOST_WINDOWS).astype(int)).tolist():
        place, r = _best_place(coarse_eeg[start : start + length], coarse_sound)
        if r > _LEAST_CORRELATION:
            near = max(round((place - 4) * step), 0)
            window = eeg_level[start * step : (start + length) * step]
            fine, r = _best_place(window, sound_level[near : near + len(window) + 8 * step])
            middle = len(window) / 2
            points.append(((start * step + middle) / rate, (near + fine + middle) / rate, r))
    if not points:
        return None
    eeg_s, sound_s, correlations = np.array(points).T
    # A sentence that was said twice sends some windows astray; the true ones agree with one another.
    offsets = sound_s - eeg_s
    agree = np.abs(offsets - offsets[:, None]) < 0.01 + _MOST_DRIFT * np.abs(eeg_s - eeg_s[:, None])
    best = agree[agree.sum(axis=1).argmax()]

    def is_convincing(windows: np.ndarray) -> bool:
        """Windows that overlap agree by chance, so the agreeing ones must lie well apart."""
        return bool(windows.sum() >= 4 and np.ptp(eeg_s[windows]) >= 1.5 * length * step / rate)

    # Windows at one end that agree on another offset show a pause that neither recording marks.
    ends = (eeg_s < eeg_s[best].min(), eeg_s > eeg_s[best].max())
    is_paused = any(is_convincing(others & end) for end in ends for others in agree[end])
    if best.sum() < len(points) / 3 or not is_convincing(best) or is_paused:
        return None
    return _line(eeg_s[best], sound_s[best]), float(np.median(correlations[best]))
