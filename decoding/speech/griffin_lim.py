"""Fast Griffin-Lim (Perraudin, Balazs and Søndergaard, 2013), in single precision at a quarter-window hop.

It gives what `librosa.griffinlim` does, which spends most of a short sound's time in setting up each transform.
"""

import numpy as np
from scipy import fft

OVERLAP = 4
_MOMENTUM = 0.99


def _overlap_add(frames: np.ndarray) -> np.ndarray:
    pieces = frames.reshape(len(frames), OVERLAP, -1)
    total = np.zeros((len(frames) + OVERLAP - 1, pieces.shape[2]), np.float32)
    for index in range(OVERLAP):
        total[index : index + len(frames)] += pieces[:, index]
    return total.ravel()


def griffin_lim(magnitudes: np.ndarray, n_samples: int, n_iterations: int) -> np.ndarray:
    """Sound for (frames, n_fft / 2 + 1), with frame i centred at sample i * (n_fft // OVERLAP)."""
    n_fft = 2 * (magnitudes.shape[1] - 1)
    hop, window = n_fft // OVERLAP, np.hanning(n_fft + 1)[:-1].astype(np.float32)
    kept, used = slice(n_fft // 2, n_fft // 2 + n_samples), OVERLAP * hop
    weights = _overlap_add(np.tile(window[:used] ** 2, (len(magnitudes), 1)))[kept]
    padded = np.zeros(n_samples + n_fft, np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(padded, n_fft)[::hop]

    def sound_of(spectra: np.ndarray) -> np.ndarray:
        return _overlap_add((fft.irfft(spectra) * window)[:, :used])[kept] / weights

    turns = np.random.RandomState(0).random(magnitudes.T.shape).T
    spectra = (magnitudes * np.exp(2j * np.pi * turns)).astype(np.complex64, order="C")
    previous = np.zeros_like(spectra)
    for _ in range(n_iterations):
        padded[kept] = sound_of(spectra)
        rebuilt = fft.rfft(windows * window)
        spectra = rebuilt - _MOMENTUM / (1 + _MOMENTUM) * previous
        spectra *= magnitudes / (np.abs(spectra) + np.float32(1e-20))
        previous = rebuilt
    return sound_of(spectra)
