"""What stays of EEG when its channels are reordered, re-referenced or mixed: the subspace that they span in time."""

import numpy as np
from scipy import fft

RATE = 128
_BAND_HZ, _SHIFTS_S, _RANK_FLOOR = (3.0, 28.0), np.arange(-0.008, 0.0081, 0.001), 1e-6
# With more components than this share of its free values, any piece of EEG would span any other.
_MOST_SHARE = 0.3


def _components(eeg: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequency bins, and the (components, bins) spectra of uncorrelated components of unit power."""
    duration_s = eeg.shape[1] / sfreq
    bins = np.arange(round(_BAND_HZ[0] * duration_s), int(min(_BAND_HZ[1], 0.45 * sfreq) * duration_s))
    # The transform takes the piece as periodic, and differences have no step between its ends.
    spectra = fft.rfft(np.diff(eeg, prepend=eeg[:, :1]).astype(np.float32))[:, bins].astype(np.complex128)
    powers, axes = np.linalg.eigh((spectra @ spectra.conj().T).real)
    kept = np.flatnonzero(powers > _RANK_FLOOR * powers[-1])[::-1][: int(_MOST_SHARE * 2 * len(bins))]
    return bins, (axes[:, kept] / np.sqrt(powers[kept])).T @ spectra


def leverage(eeg: np.ndarray, sfreq: float) -> np.ndarray:
    """(2, samples at `RATE`): the squared length of the whitened EEG, and of its Hilbert transform."""
    bins, components = _components(eeg, sfreq)
    spectra = np.zeros((len(components), max(round(eeg.shape[1] / sfreq * RATE), 1)), np.complex64)
    spectra[:, bins] = components
    analytic = fft.ifft(spectra, norm="ortho")
    return np.array([(analytic.real**2).sum(axis=0), (analytic.imag**2).sum(axis=0)])


def shared_subspace(first: tuple[np.ndarray, float], second: tuple[np.ndarray, float]) -> float:
    """Of two equally long pieces of EEG with their rates: from 0 at chance to 1 where one is a mixture of the other."""
    (ours, a), (theirs, b) = _components(*first), _components(*second)
    if (n_bins := min(len(ours), len(theirs))) < 12 or not (len(a) and len(b)):
        return 0.0
    turns = np.exp(2j * np.pi * np.outer(_SHIFTS_S, ours[:n_bins] * first[1] / first[0].shape[1]))
    squares = (((a[:, :n_bins] * turn) @ b[:, :n_bins].conj().T).real ** 2 for turn in turns)
    # The mean squared canonical correlation.
    shared, chance = (
        max(each.sum() for each in squares) / min(len(a), len(b)),
        max(len(a), len(b)) / (2 * n_bins),
    )
    return float(np.sqrt(max(shared - chance, 0) / (1 - chance)))
