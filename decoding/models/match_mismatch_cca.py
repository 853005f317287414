"""The linear baseline of match-mismatch: canonical correlation of lagged EEG and lagged speech."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat
from threadpoolctl import threadpool_limits

from decoding.data.candidates import CandidateOptions
from decoding.data.example import Example, fit_scale
from decoding.fitting import Fitting
from decoding.lagged_regression import Moments
from decoding.models.match_mismatch.cca import Components, LaggedCca
from decoding.models.match_mismatch.matcher import CandidateMatcher
from decoding.models.ridge import check_size, inner_folds


class CcaOptions(CandidateOptions):
    # The EEG is read this far after each frame, and the speech this far before it.
    reach_s: float = Field(0.25, gt=0, le=2)
    components: int = Field(8, ge=1)
    # In mean variances of each side.
    penalties: tuple[PositiveFloat, ...] = Field((0.001, 0.03, 1.0), min_length=1)
    inner_folds: int = Field(4, ge=2)


class MatchMismatchCca(CandidateMatcher):
    method = "canonical correlation analysis of lagged EEG and lagged speech"
    is_linear = True
    Options = CcaOptions
    options: CcaOptions

    @property
    def _cca(self) -> LaggedCca:
        reach = round(self.options.reach_s * self.shape.rate)
        return LaggedCca(range(reach + 1), reach, self.shape.n_outputs)

    @threadpool_limits.wrap(limits=1)
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        cca, options, examples = self._cca, self.options, [*train, *validation]
        check_size(len(cca.lags) * (self.shape.n_features + self.shape.n_outputs), "Lower options.reach_s")
        self._speech_sd = fit_scale([example.speech for example in examples]).sd.astype(np.float32)
        folds = [
            cca.sums((example.eeg, example.speech / self._speech_sd) for example in fold)
            for fold in inner_folds(examples, options.inner_folds)
        ]
        total = reduce(Moments.plus, folds)

        def held_out(penalty: float) -> float:
            fitted = (cca.fit(total.plus(fold, -1), penalty, options.components) for fold in folds)
            return sum(
                float(
                    cca.correlations(each, fold)
                    @ each.correlations
                    / (np.linalg.norm(each.correlations) or 1)
                )
                for each, fold in zip(fitted, folds, strict=True)
            )

        penalties = options.penalties
        penalty = (
            max(penalties, key=held_out)
            if min(len(folds), len(penalties)) > 1
            else penalties[len(penalties) // 2]
        )
        self.facts["penalty"], self._components = penalty, cca.fit(total, penalty, options.components)

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        return self._cca.of_eeg(self._components, eeg) * self._emphasis

    def encode_speech(self, speech: np.ndarray) -> np.ndarray:
        return self._cca.of_speech(self._components, speech / self._speech_sd) * self._emphasis

    @property
    def _emphasis(self) -> np.ndarray:
        """On both sides, so that each pair of components counts by its correlation."""
        return np.sqrt(self._components.correlations.clip(0))

    def unfitted(self) -> Self:
        return type(self)(self.options.model_copy(update={"penalties": (self.facts["penalty"],)}), self.shape)

    def weights(self) -> dict[str, np.ndarray]:
        return self._components.arrays() | {"speech_sd": self._speech_sd}

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._components, self._speech_sd = Components.restored(weights), weights["speech_sd"]
