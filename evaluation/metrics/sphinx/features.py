"""The features that the model was trained on: MFCCs after noise suppression (Kim and Stern's PNCC), with deltas."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from decoding.features.lanes import compiled
from evaluation.metrics.sound import RATE

N_CEPSTRA = 13
_WINDOW, _HOP, _N_FFT, _PRE_EMPHASIS = 410, 160, 512, 0.97
_N_BANDS, _EDGES_HZ, _LIFTER = 25, (130.0, 6800.0), 22
_MOST_GAIN, _GAIN_BANDS, _POWER_FLOOR = 20.0, 9, 1e-4


@cache
def _filters() -> np.ndarray:
    """(bins, bands): triangles of unit area on the mel scale, with their corners on bins."""
    corners_hz = np.geomspace(_EDGES_HZ[0] + 700, _EDGES_HZ[1] + 700, _N_BANDS + 2) - 700
    corners, bins = np.rint(corners_hz * _N_FFT / RATE), np.arange(_N_FFT // 2 + 1)
    triangles = [np.interp(bins, corners[band : band + 3], [0, 1, 0]) for band in range(_N_BANDS)]
    return np.transpose(triangles) * 2 / (corners[2:] - corners[:-2]) * _N_FFT / RATE


@compiled
def _gains(powers: np.ndarray) -> np.ndarray:
    """The share of each band's power that rises above its slowly tracked floor."""
    gains = np.empty_like(powers)
    for band in range(powers.shape[1]):
        smooth, peak = powers[0, band], 0.0
        noise = floor = smooth / _MOST_GAIN
        for frame in range(len(powers)):
            smooth += 0.3 * (powers[frame, band] - smooth)
            noise += (0.005 if smooth >= noise else 0.5) * (smooth - noise)
            excess = max(smooth - noise, 1.0)
            floor += (0.005 if excess >= floor else 0.5) * (excess - floor)
            # Temporal masking: what falls faster than the decaying peak is held down.
            peak *= 0.85
            kept = max(excess if excess >= 0.85 * peak else 0.2 * peak, floor)
            peak = max(peak, excess)
            gains[frame, band] = min(max(kept / smooth, 1 / _MOST_GAIN), _MOST_GAIN)
    return gains


def cepstra(samples: np.ndarray) -> np.ndarray:
    """(frames, N_CEPSTRA) of 16-bit samples at `RATE`. The last frame is filled up with zeros."""
    emphasised = samples - _PRE_EMPHASIS * np.concatenate([[0.0], samples[:-1]])
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(emphasised, (0, _HOP)), _WINDOW)[::_HOP]
    spectra = fft.rfft(frames * np.hamming(_WINDOW), _N_FFT)
    powers = (spectra.real**2 + spectra.imag**2) @ _filters()
    gains, n_neighbours = (
        ndimage.uniform_filter1d(each, _GAIN_BANDS, mode="constant")
        for each in (_gains(powers), np.ones(_N_BANDS))
    )
    coefficients = fft.dct(np.log(powers * gains / n_neighbours + _POWER_FLOOR), norm="ortho")[:, :N_CEPSTRA]
    return coefficients * (1 + _LIFTER / 2 * np.sin(np.arange(N_CEPSTRA) * np.pi / _LIFTER))


def feature_streams(samples: np.ndarray) -> np.ndarray:
    """(3, frames, N_CEPSTRA): the cepstra less their mean, and their first and second differences."""
    plain = cepstra(samples)
    # Frames with next to no energy do not count towards the mean.
    centred = np.pad(plain - plain[plain[:, 0] >= 0].mean(axis=0), ((3, 3), (0, 0)), "edge")
    deltas = centred[4:] - centred[:-4]
    return np.stack([centred[3:-3], deltas[1:-1], deltas[2:] - deltas[:-2]])
