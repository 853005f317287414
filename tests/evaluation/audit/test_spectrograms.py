import numpy as np
import pytest
from scipy import signal as dsp

from evaluation.audit.detectors.spectrograms import LEAST_Z, harmonic_z
from studyio.sound_leak import voice_spectra

RATE = 1000


def voice(rng):
    """Two seconds of a gliding pitch, and their loudness."""
    times = np.arange(2 * RATE) / RATE
    pitch = rng.uniform(90, 150) + 10 * np.sin(2 * np.pi * times + rng.uniform(0, 6))
    loudness = np.sin(2 * np.pi * rng.uniform(0.5, 1.5) * times).clip(0)
    return loudness * sum(np.sin(2 * np.pi * n * np.cumsum(pitch) / RATE) for n in (1, 2, 3)), loudness


@pytest.mark.parametrize("seed", range(10))
def test_a_late_voice_is_found_and_muscle_noise_or_a_fan_is_not(seed):
    rng, pieces = np.random.default_rng(seed), []
    for _ in range(12):
        sound, loudness = voice(rng)
        eeg = rng.normal(0, 1, (4, len(sound)))
        eeg[0] += np.roll(sound, rng.integers(40))
        muscle = dsp.sosfilt(
            dsp.butter(2, [60, 200], "band", fs=RATE, output="sos"), rng.normal(0, 30, len(sound))
        )
        eeg[1] += loudness * muscle
        fan = np.sin(2 * np.pi * 173 * np.arange(len(sound)) / RATE)
        eeg[2] += 3 * fan
        pieces.append((eeg * 1e-6, sound + 0.1 * fan))
    assert (harmonic_z(*voice_spectra(pieces, RATE, 50)) > LEAST_Z).tolist() == [True, False, False, False]
