"""The classical baseline: band covariances in tangent space, and a ridge classifier.

No feature depends on a label, so a permutation test can redo all of the fitting that does, and cheaply.
"""

from collections.abc import Mapping, Sequence
from functools import cache, reduce

import numpy as np
from pydantic import Field, PositiveFloat, field_validator
from scipy import signal as dsp
from threadpoolctl import threadpool_limits

from decoding.data.example import Example
from decoding.models.base import Decoder, Fitting
from studyio.errors import UserError
from studyio.settings import Settings

MAX_TRIALS, MAX_CHANNELS = 1500, 260
_SHORTEST_S, _FILTER_ORDER, _RANK_FLOOR = 0.1, 3, 1e-4


class WordClassifierOptions(Settings):
    bands_hz: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(
        ((1, 40), (1, 8), (8, 13), (13, 30), (30, 45)), min_length=1, max_length=12
    )
    # The waveform up to here is one more view of a trial, for responses that are locked to its onset; 0 leaves it out.
    waveform_hz: float = Field(8.0, ge=0)
    # Of each trial's covariance towards the mean of all.
    shrinkage: float = Field(0.3, gt=0, lt=1)
    penalties: tuple[PositiveFloat, ...] = Field((0.03, 0.3, 3.0), min_length=1, max_length=8)
    permutations: int = Field(999, ge=100, le=10_000)

    @field_validator("bands_hz")
    @classmethod
    def _edges_in_order(cls, bands: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if any(low >= high for low, high in bands):
            raise ValueError("each band must be [low, high]")
        return bands


@cache
def _band_pass(band: tuple[float, float], rate: float) -> tuple[np.ndarray, np.ndarray]:
    sections = dsp.butter(
        _FILTER_ORDER, band if band[0] else band[1], "band" if band[0] else "low", fs=rate, output="sos"
    )
    return sections, dsp.sosfilt_zi(sections)[..., None]


def zero_phase(eeg: np.ndarray, band: tuple[float, float], rate: float) -> np.ndarray:
    """`sosfiltfilt` without padding, which would spend most of its time on the same initial state."""
    sections, steady = _band_pass(band, rate)
    for _ in range(2):
        eeg = dsp.sosfilt(sections, eeg, axis=0, zi=steady * eeg[0])[0][::-1]
    return np.ascontiguousarray(eeg)


def whitener(covariance: np.ndarray) -> np.ndarray:
    """The inverse square root. A common reference or a flat channel lowers the rank, and must not blow up."""
    powers, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(powers.clip(0) + _RANK_FLOOR * (powers.mean() or 1.0)) @ axes.T


def tangent_vector(white_covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    """The matrix logarithm, laid out so that the vector's length is the Riemannian distance from the mean."""
    identity = np.eye(len(white_covariance))
    powers, axes = np.linalg.eigh((1 - shrinkage) * white_covariance + shrinkage * identity)
    weighted = axes * np.log(powers) @ axes.T * np.where(identity, 1.0, np.sqrt(2))
    return weighted[np.triu_indices(len(identity))]


def left_out_errors(inverse: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The matrix that turns targets into each one's error when its group is left out of kernel ridge regression."""
    errors = np.empty_like(inverse)
    for group in np.unique(groups):
        own = groups == group
        errors[own] = np.linalg.solve(inverse[np.ix_(own, own)], inverse[own])
    return errors


class _Candidates:
    """A ridge regression on one-hot words for each view of the trials, for all views together, and each penalty."""

    def __init__(
        self, views: list[np.ndarray], examples: Sequence[Example], penalties: Sequence[float]
    ) -> None:
        groups = np.array([example.part.group for example in examples])
        groups = groups if len(set(groups)) > 1 else np.arange(len(groups))
        mixes = [*np.eye(len(views)), np.full(len(views), 1 / len(views))]
        kernels = np.array([view @ view.T for view in views], dtype=np.float64)
        self.choices = [(mix, penalty) for mix in mixes for penalty in penalties]
        # The 1 in each kernel is the intercept.
        self._inverses = [
            np.linalg.inv(np.tensordot(mix, kernels, 1) + 1 + penalty * np.eye(len(groups)))
            for mix, penalty in self.choices
        ]
        errors = (left_out_errors(inverse, groups) for inverse in self._inverses)
        self._error_forms = np.array([(each.T @ each).ravel() for each in errors], dtype=np.float32)

    def fit(self, labels: np.ndarray, n_words: int) -> tuple[int, np.ndarray]:
        """The choice with the least left-out squared error, and its (trials, words) dual weights."""
        best = int(np.argmin(self._error_forms @ (labels[:, None] == labels).ravel().astype(np.float32)))
        return best, self._inverses[best] @ np.eye(n_words)[labels]


class WordClassifier(Decoder):
    Options = WordClassifierOptions
    options: WordClassifierOptions
    output = "word"
    companions = ("rest",)

    @threadpool_limits.wrap(limits=1)
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        examples = [*train, *validation]
        self._check_size(examples)
        words, labels = np.unique([example.trial.words for example in examples], return_inverse=True)
        # Longer trials give smoother covariances, by which a sentence's length would give it away.
        self.facts |= {"words": words.tolist(), "n_samples": min(map(len, examples))}
        self._arrays = {}
        for index, (_, band) in enumerate(self._kinds()):
            signals = (self._filtered(example.eeg, band) for example in examples)
            total = reduce(np.add, (signal.T @ signal / len(signal) for signal in signals))
            self._arrays[f"whitener {index}"] = whitener(total / len(examples))
        views = self._raw_views([example.eeg for example in examples])
        for index, view in enumerate(views):
            self._arrays[f"mean {index}"] = view.mean(axis=0)
            self._arrays[f"spread {index}"] = np.array([np.sqrt(view.var(axis=0).sum()) or 1.0])
        views = self._scaled(views)
        candidates = _Candidates(views, examples, self.options.penalties)
        best, dual = candidates.fit(labels, len(words))
        mix, penalty = candidates.choices[best]
        self._arrays |= {
            f"weights {i}": (mix[i] * view.T @ dual).astype(np.float32) for i, view in enumerate(views)
        }
        self._arrays["intercept"] = dual.sum(axis=0)
        names = [f"{kind} {low:g} to {high:g} Hz" for kind, (low, high) in self._kinds()]
        self.facts |= {"view": names[mix.argmax()] if mix.max() == 1 else "all", "penalty": penalty}

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> str:
        views = self._scaled(self._raw_views([eeg]))
        scores = sum(view[0] @ self._arrays[f"weights {index}"] for index, view in enumerate(views))
        return self.facts["words"][int(np.argmax(scores + self._arrays["intercept"]))]

    @threadpool_limits.wrap(limits=1)
    def predict_relabelled(
        self, train: Sequence[Example], test: Sequence[Example], labels: np.ndarray
    ) -> np.ndarray:
        """(labellings, test trials): the answers after fitting anew on each row of (labellings, training trials)."""
        known, new = (
            self._scaled(self._raw_views([example.eeg for example in side])) for side in (train, test)
        )
        candidates = _Candidates(known, train, self.options.penalties)
        kernels = np.array([ours @ theirs.T for ours, theirs in zip(new, known, strict=True)])
        mixed = [np.tensordot(mix, kernels, 1) + 1 for mix, _ in candidates.choices]
        fits = (candidates.fit(row, labels.max() + 1) for row in labels)
        return np.array([(mixed[best] @ dual).argmax(axis=1) for best, dual in fits])

    def weights(self) -> dict[str, np.ndarray]:
        return self._arrays

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._arrays = dict(weights)

    def _check_size(self, examples: Sequence[Example]) -> None:
        if len(examples) > MAX_TRIALS or self.shape.n_features > MAX_CHANNELS:
            raise UserError(
                f"word-classifier takes up to {MAX_TRIALS:,} trials of {MAX_CHANNELS} channels for one model, and "
                f"has {len(examples):,} of {self.shape.n_features}. Choose fewer data.subjects or cleaning.channels."
            )
        if len(shortest := min(examples, key=len)) < _SHORTEST_S * self.shape.rate:
            raise UserError(
                f"{shortest.trial.id} lasts under {_SHORTEST_S:g} s. Set its status to bad in the events.tsv."
            )
        if not self._kinds():
            raise UserError(
                f"EEG at {self.shape.rate:g} Hz holds none of options.bands_hz. Name lower bands."
            )

    def _kinds(self) -> list[tuple[str, tuple[float, float]]]:
        """Each view's kind and band, within what the sampling rate allows."""
        highest = 0.45 * self.shape.rate
        kinds = [("covariance", band) for band in self.options.bands_hz]
        kinds.append(("waveform", (0.0, self.options.waveform_hz)))
        return [(kind, (low, min(high, highest))) for kind, (low, high) in kinds if low < min(high, highest)]

    def _filtered(self, eeg: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        n_samples = self.facts["n_samples"]
        fitted = np.pad(eeg[:n_samples], ((0, max(n_samples - len(eeg), 0)), (0, 0)), mode="symmetric")
        return zero_phase(fitted, band, self.shape.rate)

    def _raw_views(self, trials: Sequence[np.ndarray]) -> list[np.ndarray]:
        """(trials, features) for each view."""
        views = []
        for index, (kind, band) in enumerate(self._kinds()):
            white = (self._filtered(eeg, band) @ self._arrays[f"whitener {index}"] for eeg in trials)
            if kind == "waveform":
                rows = [signal[:: max(int(self.shape.rate / band[1] / 2.5), 1)].ravel() for signal in white]
            else:
                rows = [tangent_vector(s.T @ s / len(s), self.options.shrinkage) for s in white]
            views.append(np.array(rows, dtype=np.float32))
        return views

    def _scaled(self, views: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [
            (view - self._arrays[f"mean {i}"]) / self._arrays[f"spread {i}"] for i, view in enumerate(views)
        ]
