"""Slow drift that names a trial's label. Only what the response to speech cannot explain counts as drift."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from decoding.data.preprocessed import Span
from decoding.data.trials import Trial
from evaluation.data.evidence import Evidence, at_even_steps

_ALPHA, _N_PERMUTATIONS = 0.005, 999
_BAND_EDGES_HZ = (1.0, 8.0, 20.0, 45.0)
_MOST_CHANNELS, _MOST_TRIALS, _MOST_S = 32, 600, 4.0
# Trials' offsets that differ by this much of the EEG's own SD are no response to speech.
_LARGE_OFFSET = 0.3


@dataclass(frozen=True)
class _Background:
    """(trials, features) of one subject. Where speech may shape them, each label's mean is no drift."""

    features: np.ndarray
    labels: np.ndarray
    holds_speech: bool


def sign_of_drift(evidence: Evidence, sequences: Sequence[Sequence[Trial]]) -> str | None:
    """In words. `sequences` are each subject's trials, in the order of recording."""
    before, rng = evidence.before_cue, np.random.default_rng(0)
    tests: dict[str, list[np.ndarray]] = {}
    for trials in sequences:
        for sign, background in _backgrounds(evidence, trials[:: -(-len(trials) // _MOST_TRIALS)], before):
            pair = [_likeness_of_neighbours(background, rng), _labels_named(background, rng)]
            tests.setdefault(sign, []).append(np.array(pair))
    for sign, subjects in tests.items():
        for both in (np.sum(subjects, axis=0), *subjects):
            if ((both >= both[:, :1] - 1e-9).mean(axis=1) <= _ALPHA).all():
                return sign
    return None


def _backgrounds(
    evidence: Evidence, trials: Sequence[Trial], before: Mapping[str, Span]
) -> Iterator[tuple[str, _Background]]:
    spans = {t: (t.phases[0].onset, t.phases[0].onset + min(t.phases[0].duration, _MOST_S)) for t in trials}
    measures, labels = _measures(evidence, spans), np.array([trial.content for trial in spans])
    spread = np.median(measures.pop("SD"), axis=0) + 1e-30
    is_large = np.max(measures["offset"].std(axis=0) / spread) > _LARGE_OFFSET
    for name, features in measures.items():
        holds_speech = not (name == "offset" and is_large)
        yield f"neighbouring trials are alike in {name}", _Background(features, labels, holds_speech)
    if len(spans := {trial: before[trial.id] for trial in trials if trial.id in before}) > 2:
        labels = np.array([trial.content for trial in spans])
        early = _Background(_measures(evidence, spans)["power"], labels, holds_speech=False)
        yield "neighbouring trials are alike even before their cue", early


def _measures(evidence: Evidence, spans: Mapping[Trial, Span]) -> dict[str, np.ndarray]:
    channels, rows = at_even_steps(evidence.common_channels, _MOST_CHANNELS), []
    for trial, span in spans.items():
        raw = evidence.raws[trial.recording]
        eeg = raw.read(span, channels)
        offset, n_samples = eeg.mean(axis=1), eeg.shape[1]
        spectra = fft.rfft((eeg - offset[:, None]) * np.hanning(n_samples)) / n_samples
        band = np.digitize(fft.rfftfreq(n_samples, 1 / raw.sfreq), _BAND_EDGES_HZ)
        bands = [spectra[:, band == index] for index in range(1, len(_BAND_EDGES_HZ))]
        power = np.log(np.concatenate([(np.abs(each) ** 2).sum(axis=1) for each in bands]) + 1e-30)
        unit = (joined := np.hstack(bands)) / (np.linalg.norm(joined, axis=1, keepdims=True) + 1e-30)
        rows.append((offset, eeg.std(axis=1), power, np.triu((unit @ unit.conj().T).real, 1).ravel()))
    names = ("offset", "SD", "power", "the correlation of their channels")
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def _standardised(features: np.ndarray) -> np.ndarray:
    return (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)


def _orders(groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The true order of the trials, and then shuffles within each group."""
    orders = np.tile(np.arange(len(groups)), (1 + _N_PERMUTATIONS, 1))
    for own in (groups == group for group in np.unique(groups)):
        orders[1:, own] = rng.permuted(orders[1:, own], axis=1)
    return orders


def _likeness_of_neighbours(background: _Background, rng: np.random.Generator) -> np.ndarray:
    groups = background.labels if background.holds_speech else np.zeros(len(background.labels))
    residuals, orders = _standardised(background.features), _orders(groups, rng)
    for own in (groups == group for group in np.unique(groups)):
        residuals[own] -= residuals[own].mean(axis=0)
    return (residuals @ residuals.T)[orders[:, 1:], orders[:, :-1]].sum(axis=1)


def _labels_named(background: _Background, rng: np.random.Generator) -> np.ndarray:
    """How many trials have the label of the one most like them. In a table that was only sorted, few do."""
    features = _standardised(background.features)
    distances = (features**2).sum(axis=1) - 2 * features @ features.T
    np.fill_diagonal(distances, np.inf)
    labels = np.unique(background.labels, return_inverse=True)[1][_orders(np.zeros(len(features)), rng)]
    return (labels == labels[:, distances.argmin(axis=1)]).sum(axis=1)
