"""Chirps, and the time that they take from the output to whatever records them."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import signal as dsp

from acquisition.alignment.matching import find_sound
from paradigms.outlets import now
from paradigms.sound.mixer import Mixer, rms_at
from paradigms.tap import Tap
from studyio.audio import resample
from studyio.progress import progress

# It starts low enough for an amplifier at 250 Hz.
_CHIRP_S, _BAND_HZ, _LEVEL_DB, _MOST_RMS = 0.1, (30.0, 6000.0), 75.0, 0.2
_EARLIEST_S, _LATEST_S, _PATIENCE_S = 0.2, 0.5, 5.0


@dataclass(frozen=True)
class Ear:
    """A channel that records the output."""

    tap: Tap
    row: int = 0


def chirp(rate: int, rms: float) -> np.ndarray:
    times = np.arange(round(_CHIRP_S * rate)) / rate
    sweep = dsp.chirp(times, _BAND_HZ[0], _CHIRP_S, _BAND_HZ[1], "logarithmic", phi=-90)
    sweep *= dsp.windows.tukey(len(times), 0.05)
    return (rms * sweep / sweep.std()).astype(np.float32)


def chirp_rms(full_scale_db: float) -> float:
    return min(_MOST_RMS, rms_at(_LEVEL_DB, full_scale_db))


def _delays_s(ear: Ear, sound: np.ndarray, rate: int, onsets: list[float]) -> np.ndarray:
    (samples, stamps), sfreq = ear.tap.dejittered(), ear.tap.stream.sfreq
    as_sampled, delays = resample(sound, rate, sfreq), np.full(len(onsets), np.nan)
    for index, onset in enumerate(onsets):
        start, stop = np.searchsorted(stamps, [onset - _EARLIEST_S, onset + _LATEST_S + _CHIRP_S])
        if (found := find_sound(samples[ear.row, start:stop], as_sampled, sfreq)) is not None:
            delays[index] = np.interp(found, np.arange(stop - start), stamps[start:stop]) - onset
    return delays


def chirp_delays_s(
    mixer: Mixer, ears: Mapping[str, Ear], rms: float, count: int = 1, task: str = ""
) -> dict[str, np.ndarray]:
    """For each ear, from each chirp's onset to its time there, or NaN. The taps must keep all of the chirps."""
    sound, taps, onsets = chirp(mixer.rate, rms), {ear.tap for ear in ears.values()}, []

    def pull() -> None:
        time.sleep(0.02)
        for tap in taps:
            tap.pull()

    for _ in progress(range(count), task) if task else range(count):
        # No window holds two chirps.
        playing, started = mixer.play(sound), now()
        while now() < started + (_EARLIEST_S + _LATEST_S + _CHIRP_S if playing.onset else _PATIENCE_S):
            pull()
        onsets.append(playing.onset or started)
    deadline = now() + _PATIENCE_S
    while now() < deadline and not all(len(tap.recent(onsets[-1] + _LATEST_S + _CHIRP_S)[1]) for tap in taps):
        pull()
    return {name: _delays_s(ear, sound, mixer.rate, onsets) for name, ear in ears.items()}
