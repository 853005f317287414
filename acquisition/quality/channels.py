"""Judging electrodes from a block of samples: flat, noisy, or ridden by mains hum."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal as scipy_signal

Verdict = Literal["good", "flat", "noisy", "mains"]

MAINS_HZ = (50.0, 60.0)
_FLAT_UV = 0.1
_NOISY_UV = 150.0
_NOISY_TIMES_MEDIAN = 5.0
_LOOSE_TIMES_NEXT = 3.0
_HUM_UV = 10.0


@dataclass(frozen=True)
class ChannelQuality:
    """`rms_uv` covers 1 to 45 Hz; `mains_uv` is the hum alone."""

    verdict: Verdict
    rms_uv: float
    mains_uv: float


def come_loose(amplitudes_uv: np.ndarray) -> int | None:
    """Of (channels, short segments) of the last second or less, the one that is far too large for most of them.

    A spectrum needs seconds to show that. Blinks and muscles are briefer, or reach more than one channel.
    """
    if min(amplitudes_uv.shape) < 2:
        return None
    typical = np.median(amplitudes_uv, axis=1)
    second, largest = np.sort(typical)[-2:]
    return int(typical.argmax()) if largest > max(_NOISY_UV / 2, _LOOSE_TIMES_NEXT * second) else None


def spectrum(signal: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and (channels, frequencies) in µV²/Hz. The median over seconds skips blinks."""
    microvolts = np.nan_to_num(np.asarray(signal, np.float64), posinf=0, neginf=0) * 1e6
    length = min(max(round(sfreq), 8), signal.shape[1])
    return scipy_signal.welch(microvolts, sfreq, nperseg=length, detrend="linear", average="median")


def _hum_uv(freqs: np.ndarray, density: np.ndarray, mains_hz: float) -> np.ndarray:
    distance = np.abs(freqs - mains_hz)
    line, beside = distance <= 1.5, (distance > 1.5) & (distance <= 6)
    if not (line.any() and beside.any()):
        return np.zeros(len(density))
    excess = density[:, line] - np.median(density[:, beside], axis=1, keepdims=True)
    return np.sqrt(np.maximum(excess.sum(axis=1), 0) * freqs[1])


def judge_spectrum(freqs: np.ndarray, density: np.ndarray, mains_hz: float | None) -> list[ChannelQuality]:
    step_hz = freqs[1] if len(freqs) > 1 else 0.0
    rms = np.sqrt(density[:, (freqs >= 1) & (freqs <= 45)].sum(axis=1) * step_hz)
    hum = np.max([_hum_uv(freqs, density, hz) for hz in ([mains_hz] if mains_hz else MAINS_HZ)], axis=0)
    live = rms[rms >= _FLAT_UV]
    usual = float(np.median(live)) if len(live) else 0.0

    def verdict(rms_uv: float, mains_uv: float) -> Verdict:
        if mains_uv > max(_HUM_UV, min(rms_uv, 2 * usual)):
            return "mains"
        if rms_uv < max(_FLAT_UV, min(usual, 20) / 50):
            return "flat"
        return "noisy" if rms_uv > min(_NOISY_UV, _NOISY_TIMES_MEDIAN * usual) else "good"

    return [ChannelQuality(verdict(r, h), r, h) for r, h in zip(rms.tolist(), hum.tolist(), strict=True)]


def judge_channels(signal: np.ndarray, sfreq: float, mains_hz: float | None = None) -> list[ChannelQuality]:
    """One verdict a channel of (channels, samples) in volts, given a second or more.

    Without `mains_hz`, hum at either 50 or 60 Hz counts.
    """
    return judge_spectrum(*spectrum(signal, sfreq), mains_hz)


def mains_frequency(freqs: np.ndarray, density: np.ndarray) -> float | None:
    """50 or 60, where the median channel shows a clear line at one of them."""
    typical = np.median(density, axis=0)

    def prominence(hz: float) -> float:
        distance = np.abs(freqs - hz)
        line, beside = typical[distance <= 1], typical[(distance > 2) & (distance <= 6)]
        return line.max() / np.median(beside) if len(line) and len(beside) and beside.all() else 0.0

    likeliest = max(MAINS_HZ, key=prominence)
    return likeliest if prominence(likeliest) > 3 else None
