"""The brain's response to speech: each source follows one band of the spectrum, with a delay."""

import numpy as np
from scipy import signal as dsp

from acquisition.simulation.head import dipole_patterns, unit
from acquisition.simulation.voice import VOICE_RATE

_BAND_EDGES_HZ = (60, 250, 450, 700, 1050, 1500, 2100, 2900, 4200, 7900)
_N_BANDS = len(_BAND_EDGES_HZ) - 1
_WINDOW, _HOP = 400, 80
_KERNEL_S = 0.4
# Sets what `--signal 1` means in the linear profile: a ridge decoder reaches an envelope r of about 0.2.
_RESPONSE_V = 0.55e-6

# Direction of each area from the head's centre, and its peaks as (latency s, width s, height).
AREAS = {
    "auditory": ((0.9, -0.05, 0.35), ((0.05, 0.014, 0.6), (0.10, 0.020, -1.0), (0.18, 0.035, 0.35))),
    "motor": ((0.7, 0.35, 0.6), ((0.04, 0.016, -1.0), (0.12, 0.035, 0.45))),
}


def band_levels(speech: np.ndarray, sfreq: float) -> np.ndarray:
    """(bands, samples at `sfreq`): compressed band amplitudes of speech at `VOICE_RATE`, RMS about 1."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(speech, _WINDOW // 2), _WINDOW)[::_HOP]
    power = np.abs(np.fft.rfft(frames * np.hanning(_WINDOW))) ** 2
    edges = np.round(np.array(_BAND_EDGES_HZ) * _WINDOW / VOICE_RATE).astype(int)
    # Speech falls off with frequency, and the ear makes up for much of that.
    levels = (np.add.reduceat(power, edges, axis=1)[:, :-1] * edges[1:]).T ** 0.25
    levels /= np.sqrt((levels**2).mean()) or 1.0
    times = np.arange(round(len(speech) / VOICE_RATE * sfreq)) / sfreq
    return np.array([np.interp(times, np.arange(len(frames)) * _HOP / VOICE_RATE, band) for band in levels])


class Area:
    """Sources in both hemispheres. All subjects share a rough plan, and each departs from it."""

    def __init__(self, name: str, electrodes: np.ndarray, sfreq: float, anatomy: np.random.Generator) -> None:
        centre, peaks = AREAS[name]
        shared = np.random.default_rng(list(AREAS).index(name))
        shape = (2 * _N_BANDS, 3)
        places = np.array(centre) + shared.normal(0, 0.25, shape) + anatomy.normal(0, 0.1, shape)
        places[_N_BANDS:, 0] *= -1
        orientations = unit(shared.standard_normal(shape)) + anatomy.normal(0, 0.3, shape)
        patterns = dipole_patterns(electrodes, places, orientations) * anatomy.uniform(0.7, 1.3, shape[0])
        self._mix = _RESPONSE_V * (patterns[:, :_N_BANDS] + patterns[:, _N_BANDS:]) / np.sqrt(shape[0])

        slowness = anatomy.uniform(0.9, 1.15) * anatomy.uniform(0.93, 1.07, (_N_BANDS, 1))
        lags = np.arange(round(_KERNEL_S * sfreq)) / sfreq / slowness
        kernels = np.sum(
            [size * np.exp(-0.5 * ((lags - at) / width) ** 2) for at, width, size in peaks], axis=0
        )
        self._kernels = kernels / np.abs(np.fft.rfft(kernels, 4 * lags.shape[1])).max(axis=1, keepdims=True)
        self._kernels *= 3.0

    def respond(self, levels: np.ndarray) -> np.ndarray:
        """(channels, samples) in volts at `--signal 1`, running on past the end of the speech."""
        return self._mix @ dsp.fftconvolve(levels, self._kernels, axes=1)
