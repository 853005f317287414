"""The multichannel Wiener filter, solved one frequency at a time.

Covariances and filters run over lags from -reach to reach, along their first axis.
"""

import numpy as np
import scipy.fft
from scipy.signal.windows import bohman


def spectral_matrices(autocovariance: np.ndarray, reach: int, n_bins: int | None = None) -> np.ndarray:
    """(frequencies, channels, channels) of an autocovariance at lags 0, 1, ... Unset, `n_bins` is all."""
    n_lags, n_channels, _ = autocovariance.shape
    # Bohman's window has no negative side lobe, so the matrices stay positive semidefinite.
    window = bohman(2 * n_lags + 1)[n_lags:-1]
    window[0] /= 2
    angles = np.outer(np.arange(n_bins or reach + 1), np.arange(n_lags)) * 2 * np.pi / (2 * reach + 1)
    even, odd = (
        ((wave(angles) * window).astype(np.float32) @ autocovariance.reshape(n_lags, -1)).reshape(
            -1, n_channels, n_channels
        )
        for wave in (np.cos, np.sin)
    )
    return even + even.swapaxes(1, 2) - 1j * (odd - odd.swapaxes(1, 2))


def spectrum_of(by_lag: np.ndarray) -> np.ndarray:
    return scipy.fft.rfft(scipy.fft.ifftshift(by_lag, axes=0), axis=0)


def gains(matrices: np.ndarray, cross_spectra: np.ndarray, penalty: float) -> np.ndarray:
    """The filters' spectra. They and `cross_spectra` are (frequencies, channels, filters)."""
    return np.linalg.solve(matrices + penalty * np.eye(matrices.shape[1], dtype=np.float32), cross_spectra)


class Filters:
    """Output t is the sum over lags and channels of weight[lag] * eeg[t + lag]."""

    def __init__(self, spectra: np.ndarray) -> None:
        self._reach = len(spectra) - 1
        n_lags = 2 * self._reach + 1
        weights = scipy.fft.fftshift(scipy.fft.irfft(spectra, n_lags, axis=0), axes=0)
        self._block = scipy.fft.next_fast_len(n_lags, real=True)
        self._spectra = scipy.fft.rfft(weights[::-1], 2 * self._block, axis=0)

    def __call__(self, eeg: np.ndarray) -> np.ndarray:
        """(frames, filters), by overlap-add. SciPy's would hold every channel's output before summing them."""
        block = self._block
        blocks = np.pad(eeg, ((0, -len(eeg) % block), (0, 0))).reshape(-1, block, eeg.shape[1])
        spectra = scipy.fft.rfft(blocks, 2 * block, axis=1).swapaxes(0, 1) @ self._spectra
        outputs = scipy.fft.irfft(spectra, 2 * block, axis=0).swapaxes(0, 1)
        joined = np.pad(outputs[:, :block], ((0, 1), (0, 0), (0, 0)))
        joined[1:] += outputs[:, block:]
        return joined.reshape(-1, joined.shape[2])[self._reach :][: len(eeg)]
