"""Independent components of the training excerpt, and the artefacts among them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.cleaning.artefacts import Component, name_artefact
from decoding.cleaning.settings import Artefact
from decoding.cleaning.state import State

_MOST_COMPONENTS, _MOST_SAMPLES, _MOST_ITERATIONS = 40, 20_000, 50
_RANK_TOLERANCE = 1e-8
_SHOWN_S = 10.0


@dataclass(frozen=True)
class Removal:
    """`patterns` (channels, artefacts) times `unmixing` (artefacts, channels) is what to take out."""

    artefacts: list[Artefact]
    patterns: np.ndarray
    unmixing: np.ndarray
    shown: State


def fit_removal(
    pieces: Sequence[np.ndarray],
    sfreq: float,
    wanted: Sequence[Artefact],
    sites: Sequence[str],
    witnesses: Mapping[str, np.ndarray],
) -> Removal:
    """All that is not a named artefact stays, including what lies outside the components."""
    signal = np.hstack(pieces)
    unmixing = _unmix(signal)
    sources = unmixing @ signal
    patterns = signal @ sources.T @ np.linalg.inv(sources @ sources.T)
    seams = np.cumsum([piece.shape[1] for piece in pieces])[:-1]
    components = [
        Component(pattern, np.split(source, seams), sfreq)
        for pattern, source in zip(patterns.T, sources, strict=True)
    ]
    shares = (patterns**2).sum(axis=0) * sources.var(axis=1) / signal.var(axis=1).sum()
    named = {int(i): name_artefact(components[i], wanted, sites, witnesses) for i in np.argsort(-shares)}
    artefacts = {index: artefact for index, artefact in named.items() if artefact}
    removed = list(artefacts)
    if not removed:
        return Removal([], patterns[:, :0], unmixing[:0], {})

    taken = patterns[:, removed] @ sources[removed]
    channel = np.argmax(taken.var(axis=1))
    n_shown = round(_SHOWN_S * sfreq)
    shown = {
        "ica_patterns": patterns[:, removed].T,
        "ica_shares": shares[removed],
        "ica_sfreq": np.array([sfreq]),
        "ica_courses": np.array([_liveliest(sources[index][None], n_shown)[0] for index in removed]),
        "ica_spectra": np.array([components[index].spectrum()[1] for index in removed]),
        "ica_example": _liveliest(np.array([signal[channel], signal[channel] - taken[channel]]), n_shown),
        "ica_example_channel": np.array([channel]),
    }
    return Removal(list(artefacts.values()), patterns[:, removed], unmixing[removed], shown)


def _unmix(signal: np.ndarray) -> np.ndarray:
    """(components, channels) that gives sources of unit variance."""
    from picard import picard

    variances, axes = np.linalg.eigh(signal @ signal.T / signal.shape[1])
    # A reference or bridged electrodes lower the rank.
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[-_MOST_COMPONENTS:]
    whitening = (axes[:, kept] / np.sqrt(variances[kept])).T
    white = whitening @ signal[:, :: -(-signal.shape[1] // _MOST_SAMPLES)]
    with warnings.catch_warnings():
        # Near-Gaussian brain sources never settle. The artefacts, far from Gaussian, do so early.
        warnings.filterwarnings("ignore", "Picard did not converge")
        _, rotation, _ = picard(
            white,
            whiten=False,
            ortho=True,
            extended=True,
            max_iter=_MOST_ITERATIONS,
            tol=1e-4,
            random_state=0,
        )
    return rotation @ whitening


def _liveliest(rows: np.ndarray, n_samples: int) -> np.ndarray:
    """The segment of `n_samples` in which the first row has most power."""
    starts = range(0, max(1, rows.shape[1] - n_samples + 1), n_samples)
    start = max(starts, key=lambda first: rows[0, first : first + n_samples].var())
    return rows[:, start : start + n_samples]
