"""Whether the EEG's spectrogram shows the voice's harmonics at zero lag.

Unlike a match of waveforms, this survives onsets that are some milliseconds off, as imported markers often are.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

# Wider than a harmonic, and narrower than any colour that muscle noise has.
_SMOOTH_HZ = 60.0
LEAST_Z = 7.0


def harmonic_z(freqs: np.ndarray, eeg: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """For each channel: how alike the two spectrograms' fine detail is, in SDs of that of frames from other times.

    The arguments are those that `studyio.sound_leak.voice_spectra` gives.
    """
    n_bins = max(round(_SMOOTH_HZ / np.diff(freqs).min()), 3) if len(freqs) > 1 else 1
    eeg_power, sound_power = np.abs(eeg) ** 2, np.abs(sound) ** 2
    # Muscles raise all frequencies as the voice gets louder, which the ratio to the neighbours takes out.
    background = uniform_filter1d(eeg_power, n_bins) + 1e-30
    peaks = eeg_power / background
    # A leak shows where the sound is strong against the EEG's own noise.
    harmonics = (sound_power - uniform_filter1d(sound_power, n_bins)) / np.median(background, axis=(0, 1))
    # A line that is always there, such as a fan's, says nothing.
    peaks, harmonics = peaks - peaks.mean(axis=0), harmonics - harmonics.mean(axis=0)
    by_shift = np.fft.irfft(
        np.einsum("tcf,tf->tc", np.fft.rfft(peaks, axis=0), np.fft.rfft(harmonics, axis=0).conj()),
        len(peaks),
        axis=0,
    )
    # All channels' peaks have one scale, so they share one chance level, which a few frames could not give each.
    chance = np.sqrt(np.mean(by_shift[2:-1] ** 2))
    return by_shift[0] / (chance + 1e-300)
