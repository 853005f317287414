"""Wiener decoders of one kind of signal for every subject, with their settings chosen on inner folds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from operator import add

import numpy as np

from decoding.data.scratch import ScratchArrays
from decoding.lagged_regression import lagged_products
from decoding.models.best_envelope.options import BestEnvelopeOptions
from decoding.models.best_envelope.response import ResponseModel, Sums
from decoding.models.best_envelope.trials import ANYONE, Fitted, ScaledTrial, correlations, r_by_trial
from decoding.models.best_envelope.wiener import (
    Filters,
    gains,
    spectral_matrices,
    spectrum_of,
)

# How far a filter reads on each side, and the lags from which the EEG's spectrum is taken.
_REACH_S, _NOISE_LAGS_S = 2.0, 1.5
# One trial can show only a coarse spectrum, and the envelope has little above this frequency.
_TRIAL_LAGS_S, _ADAPTED_HZ = 0.5, 8.0


@dataclass(frozen=True)
class WienerDecoder:
    """One subject's decoder: (lags, channels, channels) and, with the envelope, (lags, channels)."""

    autocovariance: np.ndarray
    covariance: np.ndarray
    rate: float
    penalty: float
    adaptation_s: float

    @cached_property
    def _solved(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        matrices = spectral_matrices(self.autocovariance, len(self.covariance) // 2)
        cross, n_slow = spectrum_of(self.covariance)[..., None], round(2 * _REACH_S * _ADAPTED_HZ)
        return matrices[:n_slow].copy(), cross[:n_slow], gains(matrices, cross, self.penalty)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        matrices, cross, spectra = self._solved
        if self.adaptation_s:
            share = len(signal) / (len(signal) + self.adaptation_s * self.rate)
            own = lagged_products(signal, signal, range(int(_TRIAL_LAGS_S * self.rate) + 1)) / len(signal)
            matrices = (1 - share) * matrices + share * spectral_matrices(
                own, len(spectra) - 1, len(matrices)
            )
            spectra = np.concatenate([gains(matrices, cross, self.penalty), spectra[len(matrices) :]])
        return Filters(spectra)(signal)[:, 0]


class Search:
    def __init__(
        self, folds: Sequence[Sequence[ScaledTrial]], options: BestEnvelopeOptions, rate: float
    ) -> None:
        self._folds, self._options, self._rate = folds, options, rate
        self._reach = round(_REACH_S * rate)
        self._model = ResponseModel(options.lags_s, rate, self._reach)
        self._sums: list[dict[str, Sums]] = [{} for _ in folds]
        for fold, sums in zip(folds, self._sums, strict=True):
            for trial in fold:
                own = self._model.sums(trial.signal, trial.features, round(_NOISE_LAGS_S * rate))
                sums[trial.subject] = sums[trial.subject] + own if trial.subject in sums else own

    def best(self, scratch: ScratchArrays) -> Fitted:
        """The arrays of each subject are those of a `Listener`."""
        options = self._options
        responses = list(product(options.response_penalties, options.pooling))
        scores = np.sum([self._scores(index, responses) for index in range(len(self._folds))], axis=0)
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        penalty, response = options.penalties[row], responses[column]

        outputs: dict[float, list[np.ndarray]] = {seconds: [] for seconds in options.adaptation_s}
        for index, fold in enumerate(self._folds):
            for seconds, found in outputs.items():
                decoders = self._decoders(index, response, penalty, seconds)
                found += [scratch.keep(decoders.get(t.subject, decoders[ANYONE])(t.signal)) for t in fold]
        trials = [trial for fold in self._folds for trial in fold]
        seconds = max(outputs, key=lambda key: r_by_trial(outputs[key], trials).mean())
        arrays = {
            subject: {"autocovariance": decoder.autocovariance, "covariance": decoder.covariance}
            for subject, decoder in self._decoders(None, response, penalty, seconds).items()
        }
        choice = {"penalty": penalty, "adaptation_s": seconds}
        return Fitted(
            arrays, choice | {"response_penalty": response[0], "pooling": response[1]}, outputs[seconds]
        )

    def _scores(self, index: int, responses: Sequence[tuple[float, float]]) -> np.ndarray:
        """(penalties, responses): the sum of r over an inner fold."""
        fitted = self._covariances(index, responses)
        by_decoder: dict[str, list[ScaledTrial]] = {}
        for trial in self._folds[index]:
            by_decoder.setdefault(trial.subject if trial.subject in fitted else ANYONE, []).append(trial)
        scores = []
        for subject, trials in by_decoder.items():
            autocovariance, covariances = fitted[subject]
            matrices, cross = spectral_matrices(autocovariance, self._reach), spectrum_of(covariances)
            filters = Filters(np.dstack([gains(matrices, cross, p) for p in self._options.penalties]))
            scores += [correlations(filters(trial.signal), trial) for trial in trials]
        return np.sum(scores, axis=0).reshape(-1, len(responses))

    def _decoders(
        self, left_out: int | None, response: tuple[float, float], penalty: float, adaptation_s: float
    ) -> dict[str, WienerDecoder]:
        return {
            subject: WienerDecoder(autocovariance, covariances[..., 0], self._rate, penalty, adaptation_s)
            for subject, (autocovariance, covariances) in self._covariances(left_out, [response]).items()
        }

    def _covariances(
        self, left_out: int | None, responses: Sequence[tuple[float, float]]
    ) -> Mapping[str, tuple[np.ndarray, np.ndarray]]:
        """By subject, the autocovariance and (lags, channels, responses) of covariance with the envelope."""
        # A single example makes a single fold, which then has to judge itself.
        kept = [sums for index, sums in enumerate(self._sums) if index != left_out] or self._sums
        names = sorted({subject for sums in kept for subject in sums})
        subjects = {name: reduce(add, (sums[name] for sums in kept if name in sums)) for name in names}
        everyone = list(subjects.values())
        (mean, prior), to_covariance = self._model.shared(everyone), self._model.to_covariance(everyone)
        fitted = {}
        for name, sums in (subjects | {ANYONE: reduce(add, everyone)}).items():
            own = {penalty: self._model.responses(sums, prior / penalty) for penalty, _ in responses}
            mixed = [(1 - pooling) * own[penalty] + pooling * mean for penalty, pooling in responses]
            fitted[name] = sums.xx / sums.n, np.dstack(to_covariance @ np.array(mixed)).astype(np.float32)
        return fitted
