"""Which electrodes of a recording pick up the voice or the played sound."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acquisition.voice import cut
from studyio.audio import resample
from studyio.sound_leak import excerpts, match_waveform, voice_spectra
from studyio.study import Track
from studyio.study_writer import RecordingData

_CONDITION: dict[Track, str] = {"microphone": "speak", "playback": "listen"}


@dataclass(frozen=True)
class Leak:
    """Each EEG channel's match with the sound, as a multiple of its chance level; `channels` pass the `threshold`."""

    track: Track
    times_chance: list[float]
    threshold: float
    channels: list[str]


def _pieces(data: RecordingData, track: Track, is_eeg: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    sfreq, sound = data.info["sfreq"], data.audio[track]
    phases = [e for e in data.events if e.condition == _CONDITION[track] and e.status in ("ok", "practice")]
    for index, duration_s in excerpts([phase.duration for phase in phases]):
        start, n_samples = max(round(phases[index].onset * sfreq), 0), round(duration_s * sfreq)
        if len(heard := cut(sound, start / sfreq, n_samples / sfreq)):
            yield data.signal[:, start : start + n_samples][is_eeg], resample(heard, sound.rate, sfreq)


def find_leak(data: RecordingData, track: Track) -> Leak | None:
    """None where it cannot be tested: too little speech, or an EEG rate too low to hold a voice."""
    is_eeg = np.array(data.info.get_channel_types()) == "eeg"
    spectra = voice_spectra(_pieces(data, track, is_eeg), data.info["sfreq"], data.info["line_freq"])
    if spectra is None:
        return None
    match = match_waveform(*spectra)
    leaking = np.array(data.info.ch_names)[is_eeg][match.times_chance > match.threshold]
    return Leak(track, match.times_chance.tolist(), match.threshold, leaking.tolist())
