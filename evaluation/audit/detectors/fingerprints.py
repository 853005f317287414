"""Finding the same EEG twice, at any shift and gain, without comparing every pair of trials.

Each moment gets a code from the signs of a few band-passed channels. Equal codes propose a pair and its
shift, and `likeness` then decides.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy import signal as dsp

from studyio.audio import resample

N_CHANNELS = 8
_RATE, _PEAK_HZ = 256, 20.0
# As (bits, samples between them). The short code finds brief and noisy copies, the long one those of slow EEG.
_CODES = ((40, 4), (60, 8))
_MOST_CODES, _FEWEST_VOTES, _NEIGHBOURS = 4_000_000, 3, 3
_BAND_HZ, _SHIFTS_S, _FLOOR = (4.0, 40.0), np.arange(-0.008, 0.0081, 0.001), 1e-3
# Fisher's z of a likeness, in standard deviations of chance.
_LEAST_Z = 8.0


@dataclass(frozen=True)
class Candidate:
    """From second `at_s` on, the signal `first` may be the signal `second` from `at_s + shift_s` on."""

    first: int
    second: int
    shift_s: float
    at_s: float


def _signs(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """(channels, samples at _RATE) after a short band-pass, so that a moment's sign depends on little else."""
    centred = (signal - signal.mean(axis=1, keepdims=True)).astype(np.float32)
    phase = (np.pi * _PEAK_HZ * np.arange(-12, 13) / _RATE) ** 2
    ricker = (1 - 2 * phase) * np.exp(-phase)
    return ndimage.convolve1d(resample(centred.T, sfreq, _RATE).T, ricker - ricker.mean()) > 0


def _codes(signs: np.ndarray, n_bits: int, step: int) -> np.ndarray:
    """Each sign counts against its channel's first, so that an inverted copy has the same code."""
    per_channel = min(n_bits // len(signs), 30)
    codes = np.zeros(max(signs.shape[1] - per_channel * step, 0), np.uint64)
    for row in signs:
        for start in range(step, (per_channel + 1) * step, step):
            codes = codes << np.uint64(1) | (row[start : start + len(codes)] != row[: len(codes)])
    return codes


def find_candidates(signals: Iterable[tuple[np.ndarray, float]], total_s: float) -> list[Candidate]:
    """Of (channels, samples) arrays with their rates. One for each pair, the likeliest first."""
    # A large study keeps a share of its codes, chosen by their value, so that copies keep the same ones.
    thinning = np.uint64(1 + total_s * _RATE // _MOST_CODES)
    found: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in _CODES]
    starts = [0]
    for signal, sfreq in signals:
        signs = _signs(signal, sfreq)
        for index, kind in enumerate(_CODES):
            codes = _codes(signs[index::2] if len(signs) >= N_CHANNELS else signs[:4], *kind)
            mixed = codes * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
            kept = np.flatnonzero((codes > 0) & (mixed % thinning == 0))
            found[index].append((codes[kept], starts[-1] + kept))
        starts.append(starts[-1] + signs.shape[1])
    places = np.hstack([_equal_places(*map(np.concatenate, zip(*each, strict=True))) for each in found])
    places = places[:, np.argsort(places[0])]
    owners = np.searchsorted(starts, places, side="right") - 1
    times = places - np.array(starts)[owners]
    votes = np.vstack([owners, times[1] - times[0]])
    proposals, first_vote, counts = np.unique(votes, axis=1, return_index=True, return_counts=True)
    best: dict[tuple[int, int], Candidate] = {}
    for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _FEWEST_VOTES)]:
        first, second, shift = proposals[:, index].tolist()
        at_s = int(times[0, first_vote[index]]) / _RATE
        best.setdefault((first, second), Candidate(first, second, shift / _RATE, at_s))
    return list(best.values())


def _equal_places(codes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(2, pairs) of places with one code, the earlier first. A code lasts a few samples, which is no copy."""
    order = np.argsort(codes, kind="stable")
    codes, places = codes[order], places[order]
    pairs = []
    for step in range(1, _NEIGHBOURS + 1):
        equal = (codes[step:] == codes[:-step]) & (places[step:] - places[:-step] > _RATE // 4)
        pairs.append(np.array([places[:-step][equal], places[step:][equal]]))
    return np.hstack(pairs)


def likeness(first: tuple[np.ndarray, float], second: tuple[np.ndarray, float]) -> float:
    """The correlation of two equally long pieces of EEG with their rates, or 0 where chance could give it.

    Frequencies and spatial patterns count alike, so a rhythm, a blink or hum that both hold counts for little.
    """
    duration_s = first[0].shape[1] / first[1]
    highest = min(_BAND_HZ[1], 0.45 * first[1], 0.45 * second[1])
    bins = np.arange(round(min(_BAND_HZ[0], highest / 4) * duration_s), int(highest * duration_s))
    if len(bins) < 2:
        return 0.0
    a, b = (_unit_spectra(signal, bins) for signal, _ in (first, second))
    if not (power := (np.abs(a) ** 2 + np.abs(b) ** 2).sum(axis=0)).any():
        return 0.0
    a, b = (each / np.sqrt(power + _FLOOR * power.max()) for each in (a, b))
    strengths, patterns = np.linalg.eigh((a @ a.conj().T + b @ b.conj().T).real)
    a, b = ((patterns / np.sqrt(strengths + _FLOOR * strengths.max())).T @ each for each in (a, b))
    cross = (a * b.conj()).sum(axis=0) @ np.exp(2j * np.pi * np.outer(bins / duration_s, _SHIFTS_S))
    r = float(np.abs(cross.real).max() / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))
    n_values = _n_effective(power) * _n_effective(strengths)
    return r if np.arctanh(min(r, 0.99)) * np.sqrt(n_values) >= _LEAST_Z else 0.0


def _unit_spectra(signal: np.ndarray, bins: np.ndarray) -> np.ndarray:
    changes = np.diff(signal, prepend=signal[:, :1])
    spectra = fft.rfft(changes * dsp.windows.tukey(signal.shape[1], 0.5))[:, bins]
    return spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30)


def _n_effective(powers: np.ndarray) -> float:
    """How many components lie clear of the floor."""
    return float((powers / (powers + _FLOOR * powers.max())).sum())
