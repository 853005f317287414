"""The classical baseline: band covariances in tangent space, narrow-band power, and a ridge classifier.

No feature depends on a label, so a permutation test can redo all of the fitting that does, and cheaply.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, reduce

import numpy as np
from pydantic import Field, PositiveFloat, field_validator
from scipy import signal as dsp
from threadpoolctl import threadpool_limits

from decoding.data.example import Example
from decoding.decoder import Decoder
from decoding.fitting import Fitting
from decoding.ridge_regression import solve_ridge
from studyio.errors import UserError
from studyio.settings import Settings

MAX_TRIALS, MAX_CHANNELS = 1500, 260
_SHORTEST_S, _FILTER_ORDER, _RANK_FLOOR = 0.1, 3, 1e-4
# Power is measured in bands of one hertz. One view holds a range of this width, and the ranges overlap by half.
_WELCH_S, _VIEW_WIDTH_HZ = 1.0, 8.0


class WordClassifierOptions(Settings):
    bands_hz: tuple[tuple[PositiveFloat, PositiveFloat], ...] = Field(
        ((1, 40), (1, 8), (8, 13), (13, 30), (30, 45)), min_length=1, max_length=12
    )
    # The waveform up to here is one more view of a trial, for responses that are locked to its onset; 0 leaves it out.
    waveform_hz: float = Field(8.0, ge=0)
    # Narrow-band power up to here gives further views, for steady-state responses and sharp rhythms; 0 leaves
    # them out, as runs without this setting did.
    narrow_band_hz: float = Field(0.0, ge=0, le=200)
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


def log_power(eeg: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and Welch's (frequencies, channels) of standardised (samples, channels)."""
    length = min(len(eeg), round(_WELCH_S * rate))
    # The segments overlap by at least three quarters, and reach to the trial's end.
    starts = np.linspace(0, len(eeg) - length, math.ceil(4 * (len(eeg) - length) / length) + 1).astype(int)
    segments = eeg[starts[:, None] + np.arange(length)]
    tapered = (segments - segments.mean(axis=1, keepdims=True)) * dsp.get_window("hann", length)[:, None]
    power = (np.abs(np.fft.rfft(tapered, axis=1)) ** 2).mean(axis=0) / length
    return np.fft.rfftfreq(length, 1 / rate), np.log(power + 1e-12)


def left_out_errors(inverse: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The matrix that turns targets into each one's error when its group is left out of kernel ridge regression."""
    errors = np.empty_like(inverse)
    for group in np.unique(groups):
        own = groups == group
        errors[own] = np.linalg.solve(inverse[np.ix_(own, own)], inverse[own])
    return errors


class _Candidates:
    """A ridge regression on one-hot words for each view of the trials, for the `n_broad` first together, and each
    penalty."""

    def __init__(
        self, views: list[np.ndarray], n_broad: int, examples: Sequence[Example], penalties: Sequence[float]
    ) -> None:
        groups = np.array([example.part.group for example in examples])
        groups = groups if len(set(groups)) > 1 else np.arange(len(groups))
        mixes = [*np.eye(len(views)), (np.arange(len(views)) < n_broad) / n_broad]
        kernels = np.array([view @ view.T for view in views], dtype=np.float64)
        self.choices = [(mix, penalty) for mix in mixes for penalty in penalties]
        self._groups, is_other = groups, groups[:, None] != groups
        self._mean_of_others = (is_other / is_other.sum(axis=1, keepdims=True)).astype(np.float32)
        self._is_narrow = np.array([mix[n_broad:].any() for mix, _ in self.choices])
        # The 1 in each kernel is the intercept.
        self._inverses = [
            solve_ridge(np.tensordot(mix, kernels, 1) + 1, np.eye(len(groups)), penalty)
            for mix, penalty in self.choices
        ]
        errors = (left_out_errors(inverse, groups) for inverse in self._inverses)
        self._error_forms = np.array([(each.T @ each).ravel() for each in errors], dtype=np.float32)
        self._left_out: dict[int, np.ndarray] = {}

    def _correlation(self, choice: int, targets: np.ndarray) -> float:
        """Of left-out outputs with their targets, both less the mean of the other groups.

        Unlike squared error, it does not count against a view of many features that its outputs are shrunk.
        """
        if choice not in self._left_out:
            self._left_out[choice] = left_out_errors(self._inverses[choice], self._groups).astype(np.float32)
        targets = targets - targets.mean(axis=0)  # The intercept is penalised too.
        centred = targets - self._mean_of_others @ targets
        outputs = centred - self._left_out[choice] @ targets
        return float(np.sum(outputs * centred) / (np.linalg.norm(outputs) * np.linalg.norm(centred) or 1.0))

    def fit(self, labels: np.ndarray, n_words: int) -> tuple[int, np.ndarray]:
        """The choice with the least left-out squared error, and its (trials, words) dual weights.

        Narrow-band views are many, so one must also beat the best broad view by a standard error.
        """
        errors = self._error_forms @ (labels[:, None] == labels).ravel().astype(np.float32)
        best, broad = int(errors.argmin()), int(np.where(self._is_narrow, np.inf, errors).argmin())
        targets = np.eye(n_words, dtype=np.float32)[labels]
        if best != broad:
            gain = self._correlation(best, targets) - self._correlation(broad, targets)
            best = best if gain > 1 / math.sqrt(len(labels) * max(n_words - 1, 1)) else broad
        return best, self._inverses[best] @ targets


class WordClassifier(Decoder):
    method = "a ridge classifier on features of band-passed EEG"
    Options = WordClassifierOptions
    options: WordClassifierOptions
    output = "word"
    companions = ("rest",)

    @classmethod
    def gives_text(cls) -> bool:
        return True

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
        candidates = _Candidates(views, len(self._kinds()), examples, self.options.penalties)
        best, dual = candidates.fit(labels, len(words))
        mix, penalty = candidates.choices[best]
        self._arrays |= {
            f"weights {i}": (mix[i] * view.T @ dual).astype(np.float32) for i, view in enumerate(views)
        }
        self._arrays["intercept"] = dual.sum(axis=0)
        kinds = [*self._kinds(), *(("narrow-band power", band) for band in self._narrow_bands())]
        names = [f"{kind} {low:g} to {high:g} Hz" for kind, (low, high) in kinds]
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
        candidates = _Candidates(known, len(self._kinds()), train, self.options.penalties)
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

    def _narrow_bands(self) -> list[tuple[float, float]]:
        """The range of each view of narrow-band power. A trial too short to resolve it has none."""
        highest = min(self.options.narrow_band_hz, 0.45 * self.shape.rate)
        if self.facts["n_samples"] / self.shape.rate < 4 / _VIEW_WIDTH_HZ:
            return []
        lows = np.arange(0, highest - _VIEW_WIDTH_HZ / 2, _VIEW_WIDTH_HZ / 2).tolist()
        return [(low, min(low + _VIEW_WIDTH_HZ, highest)) for low in lows]

    def _cut(self, eeg: np.ndarray) -> np.ndarray:
        n_samples = self.facts["n_samples"]
        return np.pad(eeg[:n_samples], ((0, max(n_samples - len(eeg), 0)), (0, 0)), mode="symmetric")

    def _filtered(self, eeg: np.ndarray, band: tuple[float, float]) -> np.ndarray:
        return zero_phase(self._cut(eeg), band, self.shape.rate)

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
        if bands := self._narrow_bands():
            spectra = [log_power(self._cut(eeg), self.shape.rate) for eeg in trials]
            freqs, powers = spectra[0][0], np.array([power for _, power in spectra], dtype=np.float32)
            views += [
                powers[:, (freqs >= max(low, 1)) & (freqs <= high)].reshape(len(trials), -1)
                for low, high in bands
            ]
        return views

    def _scaled(self, views: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [
            (view - self._arrays[f"mean {i}"]) / self._arrays[f"spread {i}"] for i, view in enumerate(views)
        ]
