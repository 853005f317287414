"""The linear backward model: each output frame is a weighted sum of the EEG that follows it."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from threadpoolctl import threadpool_limits

from decoding.data.example import Example
from decoding.decoder import Decoder, Shape
from decoding.fitting import Fitting
from decoding.lagged_regression import Moments, apply_weights, best_penalty, lags_in_frames, moments
from decoding.ridge_regression import solve_ridge
from studyio.errors import UserError
from studyio.settings import Settings

MAX_COLUMNS = 12_000


class RidgeOptions(Settings):
    # How far the EEG lies behind the speech.
    lags_s: tuple[float, float] = (0.0, 0.25)
    # Per frame, on standardised EEG.
    penalties: tuple[PositiveFloat, ...] = Field(
        (0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0), min_length=1
    )
    inner_folds: int = Field(4, ge=2)

    @model_validator(mode="after")
    def _lags_in_order(self) -> "RidgeOptions":
        if self.lags_s[0] > self.lags_s[1]:
            raise ValueError("lags_s must be [earliest, latest]")
        return self


def check_size(n_columns: int, fix: str = "Narrow options.lags_s", fewer: str = "cleaning.channels") -> None:
    if n_columns > MAX_COLUMNS:
        raise UserError(
            f"Ridge would have {n_columns:,} weights for each output, and the limit is {MAX_COLUMNS:,}. "
            f"{fix}, lower cleaning.sfreq or choose fewer {fewer}."
        )


def fits_in_memory(options: RidgeOptions, shape: Shape) -> bool:
    return len(lags_in_frames(options.lags_s, shape.rate)) * shape.n_features <= MAX_COLUMNS


def inner_folds(examples: Sequence[Example], n_folds: int) -> list[list[Example]]:
    """Folds that keep the split's groups whole. A single group is divided by example."""
    names = [example.part.group for example in examples]
    if len(set(names)) < 2:
        names = [str(index) for index in range(len(examples))]
    fold_of = {name: index % n_folds for index, name in enumerate(dict.fromkeys(names))}
    folds = [
        [e for e, name in zip(examples, names, strict=True) if fold_of[name] == k] for k in range(n_folds)
    ]
    return [fold for fold in folds if fold]


class Ridge(Decoder):
    method = "ridge regression on lagged EEG"
    is_linear = True
    Options = RidgeOptions
    options: RidgeOptions

    @property
    def _lags(self) -> range:
        return lags_in_frames(self.options.lags_s, self.shape.rate)

    # Matrices this small gain little from threads, and on a busy computer lose tenfold by them.
    @threadpool_limits.wrap(limits=1)
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        check_size(len(self._lags) * self.shape.n_features)
        inner = inner_folds([*train, *validation], self.options.inner_folds)
        folds = [moments(((example.eeg, example.speech) for example in fold), self._lags) for fold in inner]
        total = reduce(Moments.plus, folds)
        penalty = best_penalty(folds, self.options.penalties)
        xx, xy, _ = total.covariances()
        weights = solve_ridge(xx, xy, penalty)
        self.facts["penalty"] = penalty
        self._weights = weights.reshape(len(self._lags), self.shape.n_features, -1).astype(np.float32)
        self._intercept = ((total.y - total.x @ weights) / total.n).astype(np.float32)

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        # BLAS orders a sum by the number of frames. In single precision, live chunks would differ from a file.
        output = apply_weights(eeg.astype(np.float64), self._weights.astype(np.float64), self._lags)
        return (self._intercept + output).astype(np.float32)

    def options_in_words(self) -> str:
        options, penalties = self.options, self.options.penalties
        choice = f"{penalties[0]:g}"
        if len(penalties) > 1:
            choice = (
                f"chosen from {len(penalties)} values between {min(penalties):g} and {max(penalties):g} by "
                f"{options.inner_folds}-fold cross-validation within the training data"
            )
        first_ms, last_ms = (1e3 * lag for lag in options.lags_s)
        return (
            f"This backward model used time lags from {first_ms:g} to {last_ms:g} ms. "
            f"Its regularisation parameter was {choice}."
        )

    def pattern_lags(self) -> range:
        return self._lags

    def unfitted(self) -> Self:
        # The search for the penalty is most of the cost.
        return type(self)(self.options.model_copy(update={"penalties": (self.facts["penalty"],)}), self.shape)

    def refitting_work(self, n_frames: int) -> float:
        n_columns = len(self._lags) * self.shape.n_features
        return n_frames * (self.shape.n_features + self.shape.n_outputs) * n_columns + n_columns**3

    def reach(self) -> tuple[int, int]:
        return max(-self._lags[0], 0), max(self._lags[-1], 0)

    def weights(self) -> dict[str, np.ndarray]:
        return {"weights": self._weights, "intercept": self._intercept}

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights, self._intercept = weights["weights"], weights["intercept"]
