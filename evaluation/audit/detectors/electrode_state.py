"""What a window shows of the electrodes and the amplifier, and not of the brain.

Brain activity lies in some bands, and an electrode's contact shows in all. So spectra are summed up by their medians.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

OFFSETS, MAINS = "the channels' offsets", "the amplitude and phase of the mains hum"
_SEGMENT_S, _LOWEST_HZ, _FAST_HZ, _FLOOR_HZ, _HIGHEST_HZ = 1.0, 4.0, 30.0, 48.0, 120.0
# A line counts as hum at so many times the power beside it.
_HUM_RATIO = 4.0


@dataclass(frozen=True)
class Spectra:
    """`values` is (windows, channels, frequencies, segments), the rest (windows, channels)."""

    values: np.ndarray
    freqs: np.ndarray
    offsets: np.ndarray
    sds: np.ndarray


def spectra_of(windows: Sequence[np.ndarray], sfreq: float) -> Spectra:
    """Of (channels, samples) arrays, all cut to one length: that of a trial could give its sentence away."""
    n_samples = min(each.shape[1] for each in windows)
    length = min(n_samples, round(_SEGMENT_S * sfreq))
    segments = np.arange(0, n_samples - length + 1, max(length // 2, 1))[:, None] + np.arange(length)
    freqs = fft.rfftfreq(length, 1 / sfreq)
    kept = (freqs >= _LOWEST_HZ) & (freqs <= min(_HIGHEST_HZ, 0.48 * sfreq))
    # Differences keep slow waves from leaking into the other frequencies.
    steps = (np.diff(each, prepend=each[:, :1])[:, segments] for each in windows)
    values = [fft.rfft(each * np.hanning(length))[..., kept].swapaxes(1, 2) for each in steps]
    offsets, sds = (
        np.array([measure(w[:, :n_samples], axis=1) for w in windows]) for measure in (np.mean, np.std)
    )
    scale = np.median(sds, axis=0)
    scale[scale == 0] = 1.0
    return Spectra(
        np.array([v / scale[:, None, None] for v in values], np.complex64), freqs[kept], offsets / scale, sds
    )


def signs_of(spectra: Spectra) -> dict[str, list[np.ndarray]]:
    """By sign, in words: one or more arrays of (windows, features). A sign counts only if all of them agree."""
    signs = {}
    # Offsets that differ by less than the EEG's own SD may be slow potentials.
    if np.median(np.abs(spectra.offsets - np.median(spectra.offsets, axis=0)), axis=0).max() > 0.7:
        signs[OFFSETS] = [_robustly_scaled(spectra.offsets)]
    if len(freqs := spectra.freqs) < 6:
        return signs
    power = _power(spectra.values)
    for mains_hz in (50, 60):
        line, beside = np.abs(freqs - mains_hz).argmin(), np.abs(np.abs(freqs - mains_hz) - 6) < 3
        is_held = abs(freqs[line] - mains_hz) < 1 and beside.any()
        if is_held and np.median(power[..., line] / np.median(power[..., beside], axis=2)) > _HUM_RATIO:
            signs[MAINS] = [_hum(spectra.values[:, :, line])]
    level = spectra.values / np.sqrt(np.median(power, axis=(0, 1)))[:, None]
    signs["the channels' gains"] = [_median_level(power)]
    if (is_floor := freqs >= _FLOOR_HZ).sum() >= 6:
        signs[f"the noise floor above {_FLOOR_HZ:g} Hz"] = [_median_level(power[..., is_floor])]
    if power.shape[1] > 1:
        covariances = _covariances(level)
        # Each row of the inverse covariance leaves what the other channels do not explain of one.
        own = np.linalg.inv(_regularised(covariances.mean(axis=0))).astype(np.float32)
        residuals = (own @ level.reshape(*level.shape[:2], -1)).reshape(level.shape)
        signs["each channel's own noise"] = [_median_level(_power(residuals))]
        is_fast = freqs >= min(_FAST_HZ, 0.7 * freqs[-1])
        signs["the correlation of the channels' noise, at low and high frequencies alike"] = [
            _tangent_vectors(_covariances(level[:, :, band]))
            for band in (is_fast, freqs < 0.7 * freqs[is_fast][0])
        ]
    return signs


def _power(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) ** 2).mean(axis=3) + 1e-30


def _robustly_scaled(features: np.ndarray) -> np.ndarray:
    centred = features - np.median(features, axis=0)
    return (centred / (1.5 * np.median(np.abs(centred), axis=0) + 1e-9)).clip(-4, 4)


def _median_level(power: np.ndarray) -> np.ndarray:
    levels = np.log(power)
    return _robustly_scaled(np.median(levels - np.median(levels, axis=0), axis=2))


def _hum(line: np.ndarray) -> np.ndarray:
    """Of (windows, channels, segments): each channel's level, and its phase against the strongest channel."""
    power = (np.abs(line) ** 2).mean(axis=2) + 1e-30
    cross = (line * line[:, [np.median(power, axis=0).argmax()]].conj()).mean(axis=2)
    typical = (cross / (np.abs(cross) + 1e-30)).mean(axis=0)
    return _robustly_scaled(np.hstack([np.log(power), np.angle(cross * typical.conj()).round(5)]))


def _covariances(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(*values.shape[:2], -1)
    products = (rows @ rows.conj().swapaxes(1, 2)).real.astype(np.float64)
    return products / (np.trace(products, axis1=1, axis2=2)[:, None, None] + 1e-30)


def _regularised(covariance: np.ndarray) -> np.ndarray:
    return covariance + (1e-4 * covariance.trace() or 1.0) / len(covariance) * np.eye(len(covariance))


def _tangent_vectors(covariances: np.ndarray) -> np.ndarray:
    powers, axes = np.linalg.eigh(_regularised(covariances.mean(axis=0)))
    whitening = axes / np.sqrt(powers)
    powers, axes = np.linalg.eigh(whitening.T @ covariances @ whitening + 0.05 * np.eye(len(powers)))
    vectors = (axes * np.log(powers)[:, None] @ axes.swapaxes(1, 2))[:, *np.triu_indices(len(whitening))]
    return vectors - np.median(vectors, axis=0)
