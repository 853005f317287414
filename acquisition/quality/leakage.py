"""Sound in the electrodes, through vibration or crosstalk.

Muscles and the brain follow the loudness of speech. A leak follows its very waveform, so it shows as
correlation between a channel and the sound, far above what chance gives.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from acquisition.quality.channels import MAINS_HZ
from acquisition.voice import cut
from studyio.audio import resample
from studyio.study import Track
from studyio.study_writer import RecordingData

LOWEST_HZ, HIGHEST_HZ = 70.0, 1000.0
_FRAME_S = 0.25
_MOST_FRAMES = 600
_LEAST_FRAMES = 16
_N_SURROGATES = 32
_LAGS_S = np.arange(-0.02, 0.0201, 0.0005)
_CONDITION: dict[Track, str] = {"microphone": "speak", "playback": "listen"}


@dataclass(frozen=True)
class Leak:
    """Each EEG channel's match with the sound, as a multiple of its chance level; `channels` pass the `threshold`."""

    track: Track
    times_chance: list[float]
    threshold: float
    channels: list[str]


def _frames(data: RecordingData, track: Track, length: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Spectra of the EEG (frames, channels, frequencies) and of the sound (frames, frequencies)."""
    sfreq, sound = data.info["sfreq"], data.audio[track]
    is_eeg = np.array(data.info.get_channel_types()) == "eeg"
    phases = [e for e in data.events if e.condition == _CONDITION[track] and e.status in ("ok", "practice")]
    stride = max(round(sum(phase.duration for phase in phases) / _FRAME_S / _MOST_FRAMES), 1)
    window = np.hanning(length).astype(np.float32)
    eeg_frames: list[np.ndarray] = []
    sound_frames: list[np.ndarray] = []
    for phase in phases[::stride]:
        if len(eeg_frames) > _MOST_FRAMES:
            break
        start = max(round(phase.onset * sfreq), 0)
        n_samples = min(round(phase.duration * sfreq), length * _MOST_FRAMES // 4)
        heard = cut(sound, start / sfreq, n_samples / sfreq)
        if len(heard) < _FRAME_S * sound.rate:
            continue
        # Differencing keeps the EEG's large slow waves from spilling into the band.
        heard = np.diff(resample(heard, sound.rate, sfreq))
        eeg = np.diff(data.signal[:, start : start + n_samples][is_eeg] * 1e6).astype(np.float32)
        for first in range(0, min(len(heard), eeg.shape[1]) - length + 1, length):
            eeg_frames.append(fft.rfft(eeg[:, first : first + length] * window))
            sound_frames.append(fft.rfft(heard[first : first + length] * window))
    return (np.array(eeg_frames), np.array(sound_frames)) if len(eeg_frames) >= _LEAST_FRAMES else None


def _matches(eeg: np.ndarray, sounds: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """(sounds, channels): the peak power of the cross-correlation near zero lag, with the EEG whitened."""
    whitened = eeg / ((np.abs(eeg) ** 2).sum(axis=0) + 1e-30)
    cross = (np.ascontiguousarray(whitened.T) @ np.ascontiguousarray(sounds.conj().T)).T
    return (np.abs(cross @ np.exp(2j * np.pi * np.outer(freqs, _LAGS_S))) ** 2).max(axis=2)


def find_leak(data: RecordingData, track: Track) -> Leak | None:
    """None where it cannot be tested: too little speech, or an EEG rate too low to hold a voice."""
    sfreq = data.info["sfreq"]
    if 0.45 * sfreq < LOWEST_HZ + 20 or not (
        frames := _frames(data, track, length := round(_FRAME_S * sfreq))
    ):
        return None
    freqs = fft.rfftfreq(length, 1 / sfreq)
    band = (freqs >= LOWEST_HZ) & (freqs <= min(HIGHEST_HZ, 0.45 * sfreq))
    for mains_hz in [data.info["line_freq"]] if data.info["line_freq"] else MAINS_HZ:
        # Hum reaches both the microphone and the electrodes, and is no leak.
        band &= np.abs(freqs - np.round(freqs / mains_hz) * mains_hz) > 6
    if not band.any():
        return None
    eeg, sound = frames[0][..., band].astype(np.complex128), frames[1][..., band].astype(np.complex128)
    # One shout must not outweigh all the other frames.
    loudness = np.linalg.norm(sound, axis=1)
    weights = np.minimum(1, np.quantile(loudness, 0.75) / (loudness + 1e-30))
    eeg, sound = eeg * weights[:, None, None], sound * weights[:, None]
    # Random phases keep each frame's loudness, so muscle noise that rises with the voice is in the null.
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_N_SURROGATES, len(sound), 1)))
    true, *surrogates = _matches(eeg, np.array([sound, *(sound * phases)]), freqs[band])
    chance = np.mean(surrogates, axis=0) + 1e-30
    by_chance = np.array(surrogates) / chance
    spread = float(np.median(by_chance.std(axis=0)))
    ratios, threshold = true / chance, max(2.0, 1 + 8 * spread, 1.2 * float(by_chance.max()))
    names = [
        n for n, kind in zip(data.info.ch_names, data.info.get_channel_types(), strict=True) if kind == "eeg"
    ]
    return Leak(track, ratios.tolist(), threshold, [names[i] for i in np.flatnonzero(ratios > threshold)])
