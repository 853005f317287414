"""Whether EEG follows a signal with no delay. Every response of the brain peaks later."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, stats
from scipy import signal as dsp

_CHUNK_S, _LOWEST_HZ = 2.0, 2.0
_LAGS_S, _AT_ONCE_S = np.arange(-0.3, 0.4, 0.004), 0.01
_LEAST_Z, _TOGETHER_MARGIN = 7.0, 1.3


def follow_at_once(eeg: Sequence[np.ndarray], sounds: Sequence[np.ndarray], rate: float) -> np.ndarray:
    """For each channel of (channels, samples) pieces: whether it matches their sounds at zero lag.

    That match must be beyond chance, and above that at any other lag, such as the brain's. Where only the channels
    together show it, all count.
    """
    freqs, spectra = _flat_spectra(eeg, sounds, rate)
    if not spectra.size:
        return np.zeros(len(eeg[0]), dtype=bool)
    channels, sound, at_once = spectra[:, :-1], spectra[:, -1:], np.abs(_LAGS_S) <= _AT_ONCE_S
    alone = _match(channels, sound, freqs)
    peak, elsewhere = alone[:, at_once].max(axis=1), alone[:, ~at_once].max(axis=1)
    if peak.max() > max(elsewhere.max(), _LEAST_Z):
        return peak > np.maximum(elsewhere, _LEAST_Z)
    # A decoder cancels the background that channels share, and so finds a leak that no channel shows alone.
    strengths, patterns = np.linalg.eigh(np.tensordot(channels, channels.conj(), ((0, 2), (0, 2))).real)
    patterns = patterns[:, strengths > 1e-10 * strengths.max()]
    together = (_match(patterns.T @ channels, sound, freqs) ** 2).sum(axis=0)
    by_chance = stats.chi2.isf(stats.norm.sf(_LEAST_Z), max(patterns.shape[1], 1))
    is_leak = together[at_once].max() > max(by_chance, _TOGETHER_MARGIN * together[~at_once].max())
    return np.full(len(peak), is_leak)


def _flat_spectra(
    eeg: Sequence[np.ndarray], sounds: Sequence[np.ndarray], rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and (chunks, channels and the sound, frequencies). All count alike, which makes peaks sharp."""
    length = max(round(_CHUNK_S * rate), 4)
    freqs = fft.rfftfreq(n_fft := fft.next_fast_len(length * 5 // 4), 1 / rate)
    band = (freqs >= _LOWEST_HZ) & (freqs <= 0.45 * rate)
    chunks = []
    for piece, sound in zip(eeg, sounds, strict=True):
        n_samples = min(piece.shape[1], len(sound))
        changes = np.diff(np.vstack([piece[:, :n_samples], sound[:n_samples]]))
        for chunk in (changes[:, first : first + length] for first in range(0, n_samples - 2, length)):
            chunks.append(fft.rfft(chunk * dsp.windows.tukey(chunk.shape[1], 0.2), n_fft)[:, band])
    spectra = np.array(chunks, dtype=np.complex128)
    for rows in (spectra[:, :-1], spectra[:, -1:]) if spectra.size else ():
        rows /= np.sqrt((np.abs(rows) ** 2).sum(axis=(0, 2), keepdims=True) + 1e-60)
        power = (np.abs(rows) ** 2).sum(axis=(0, 1))
        rows /= np.sqrt(power + 1e-3 * power.max() + 1e-60)
    return freqs[band], spectra


def _match(signals: np.ndarray, sound: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """(signals, lags): the size of the cross-correlation, in SDs of chance or a little more."""
    cross = signals * sound.conj()
    chance = np.sqrt((np.abs(cross) ** 2).sum(axis=(0, 2))) + 1e-30
    return np.abs((cross.sum(axis=0) @ np.exp(2j * np.pi * np.outer(freqs, _LAGS_S))).real) / chance[:, None]
