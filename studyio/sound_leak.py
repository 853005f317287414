"""Sound in the electrodes, through vibration or crosstalk.

Muscles and the brain follow the loudness of speech. A leak follows its very waveform, so it shows as
correlation between a channel and the sound, far above what chance gives.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

LOWEST_HZ, HIGHEST_HZ = 70.0, 1000.0
_USUAL_MAINS_HZ = (50.0, 60.0)
_FRAME_S = 0.25
_MOST_S = 150.0
_LEAST_FRAMES = 16
_N_SURROGATES = 32
_LAGS_S = np.arange(-0.02, 0.0201, 0.0005)


@dataclass(frozen=True)
class WaveformMatch:
    """Each channel's match with the sound as a multiple of its chance level. Chance stays under `threshold`."""

    times_chance: np.ndarray
    threshold: float


def excerpts(durations_s: Sequence[float]) -> list[tuple[int, float]]:
    """Which phases to compare, and how many seconds of each: enough for the test, spread over the recording."""
    lengths = np.minimum(durations_s, _MOST_S / min(max(len(durations_s), 1), 4))
    chosen = np.arange(0, len(lengths), max(round(lengths.sum() / _MOST_S), 1))
    return [(int(index), float(lengths[index])) for index in chosen if lengths[index] >= _FRAME_S]


def _spectra(pieces: Iterable[tuple[np.ndarray, np.ndarray]], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the EEG (frames, channels, frequencies) and of the sound (frames, frequencies)."""
    window = np.hanning(length).astype(np.float32)
    eeg_frames: list[np.ndarray] = []
    sound_frames: list[np.ndarray] = []
    for volts, sound in pieces:
        # Differencing keeps the EEG's large slow waves from spilling into the band.
        eeg, heard = np.diff(volts * 1e6).astype(np.float32), np.diff(sound)
        for first in range(0, min(len(heard), eeg.shape[1]) - length + 1, length):
            eeg_frames.append(fft.rfft(eeg[:, first : first + length] * window))
            sound_frames.append(fft.rfft(heard[first : first + length] * window))
    return np.array(eeg_frames), np.array(sound_frames)


def _matches(eeg: np.ndarray, sounds: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """(sounds, channels): the peak power of the cross-correlation near zero lag, with the EEG whitened."""
    whitened = eeg / ((np.abs(eeg) ** 2).sum(axis=0) + 1e-30)
    cross = (np.ascontiguousarray(whitened.T) @ np.ascontiguousarray(sounds.conj().T)).T
    turns = np.exp(2j * np.pi * np.outer(freqs, _LAGS_S))
    return (np.abs(np.ascontiguousarray(cross) @ turns) ** 2).max(axis=2)


def voice_spectra(
    pieces: Iterable[tuple[np.ndarray, np.ndarray]], sfreq: float, mains_hz: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The voice's frequencies, with the EEG (frames, channels, frequencies) and the sound (frames, frequencies).

    `pieces` are EEG (channels, samples) in volts, each with its sound at the same rate.
    None where there is too little speech, or the EEG's rate is too low to hold a voice.
    """
    if 0.45 * sfreq < LOWEST_HZ + 20:
        return None
    freqs = fft.rfftfreq(length := round(_FRAME_S * sfreq), 1 / sfreq)
    band = (freqs >= LOWEST_HZ) & (freqs <= min(HIGHEST_HZ, 0.45 * sfreq))
    for hum_hz in [mains_hz] if mains_hz else _USUAL_MAINS_HZ:
        # Hum reaches both the microphone and the electrodes, and is no leak.
        band &= np.abs(freqs - np.round(freqs / hum_hz) * hum_hz) > 6
    frames = _spectra(pieces, length)
    if len(frames[0]) < _LEAST_FRAMES or not band.any():
        return None
    eeg, sound = (each[..., band].astype(np.complex128) for each in frames)
    # One shout must not outweigh all the other frames.
    loudness = np.linalg.norm(sound, axis=1)
    weights = np.minimum(1, np.quantile(loudness, 0.75) / (loudness + 1e-30))
    return freqs[band], eeg * weights[:, None, None], sound * weights[:, None]


def match_waveform(freqs: np.ndarray, eeg: np.ndarray, sound: np.ndarray) -> WaveformMatch:
    """Of what `voice_spectra` gives."""
    # Random phases keep each frame's loudness, so muscle noise that rises with the voice is in the null.
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_N_SURROGATES, len(sound), 1)))
    true, *surrogates = _matches(eeg, np.array([sound, *(sound * phases)]), freqs)
    chance = np.mean(surrogates, axis=0) + 1e-30
    by_chance = np.array(surrogates) / chance
    spread = float(np.median(by_chance.std(axis=0)))
    return WaveformMatch(true / chance, max(2.0, 1 + 8 * spread, 1.2 * float(by_chance.max())))
