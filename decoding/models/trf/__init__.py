"""`trf`: temporal response functions, which predict each channel of the EEG from features of the speech."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from decoding.data.example import Example, Scale, fit_scale
from decoding.decoder import Matcher
from decoding.fitting import Fitting
from decoding.lagged_regression import apply_weights, lags_in_frames, moments
from decoding.models.ridge import RidgeOptions, check_size, inner_folds
from decoding.models.trf.banded import BandedRidge
from decoding.speech.targets import Feature, TargetSettings
from studyio.errors import UserError
from studyio.phrases import listed

Lag = Annotated[float, Field(ge=-2, le=2)]


class TrfOptions(RidgeOptions):
    # From the speech to the response.
    lags_s: tuple[Lag, Lag] = (-0.1, 0.4)


class Trf(Matcher):
    """`predict` hands the EEG on, and `encode_speech` gives the EEG that the speech predicts.

    Weights are (lags, feature columns, channels), for standardised EEG and features. Their lags run backwards.
    """

    method = "temporal response functions (forward models)"
    output = "response"
    is_linear = True
    Options = TrfOptions
    options: TrfOptions
    # Of a model that is fitted again as a control.
    _fixed_penalties: tuple[float, ...] | None = None

    @classmethod
    def check_target(cls, target: TargetSettings) -> None:
        if target.kind != "features":
            raise UserError(
                "trf needs target.kind = features. Choose among them as in --set target.features=envelope,onsets."
            )

    @property
    def response_lags(self) -> range:
        return lags_in_frames(self.options.lags_s, self.shape.rate)

    @property
    def speech_lags(self) -> range:
        return range(-self.response_lags[-1], 1 - self.response_lags[0])

    @property
    def columns(self) -> dict[Feature, slice]:
        assert self.shape.target is not None
        return self.shape.target.feature_columns()

    @property
    def bands(self) -> np.ndarray:
        """The index of each lagged column's feature."""
        widths = [each.stop - each.start for each in self.columns.values()]
        return np.tile(np.repeat(np.arange(len(widths)), widths), len(self.speech_lags))

    @property
    def speech_scale(self) -> Scale:
        return Scale(self._weights["speech_offset"], self._weights["speech_sd"])

    @threadpool_limits.wrap(limits=1)
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        examples, options = [*train, *validation], self.options
        if self.shape.n_features != len(self.shape.channels):
            raise UserError(
                "trf predicts the channels' own samples. Leave the [features] settings as they are."
            )
        check_size(len(self.bands), fewer="target.features")
        scale = fit_scale([example.speech for example in examples])
        # What lies outside a trial is taken as silence, and outside a time segment as the mean.
        offset = scale.mean * any(example.part.stretch for example in examples)
        self._weights = {"speech_offset": offset, "speech_sd": scale.sd}
        folds = [
            moments(((self.speech_scale.apply(e.speech), e.eeg) for e in fold), self.speech_lags)
            for fold in inner_folds(examples, options.inner_folds)
        ]
        ridge = BandedRidge(folds, self.bands)
        penalties = self._fixed_penalties or ridge.search(options.penalties)
        self.facts["penalties"] = dict(zip(self.columns, penalties, strict=True))
        self._weights["weights"] = self._by_lag(ridge.weights(penalties))
        for band, feature in enumerate(
            self.columns if len(self.columns) > 1 and not self._fixed_penalties else ()
        ):
            # The others get new penalties, or a feature that they could stand in for would seem to matter.
            rest, weights = ridge.without(band), np.zeros((len(self.bands), self.shape.n_features))
            start = (*penalties[:band], *penalties[band + 1 :])
            weights[self.bands != band] = rest.weights(rest.search(options.penalties, start))
            self._weights[f"without/{feature}"] = self._by_lag(weights)

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        return eeg

    def encode_speech(self, speech: np.ndarray, without: Feature | None = None) -> np.ndarray:
        """But for a constant in each channel. `without` names a feature, and takes the model that lacks it."""
        weights = self._weights[f"without/{without}" if without else "weights"]
        return apply_weights(self.speech_scale.apply(speech), weights, self.speech_lags)

    def options_in_words(self) -> str:
        options, features = self.options, [name.replace("_", " ") for name in self.columns]
        first_ms, last_ms = (1e3 * lag for lag in options.lags_s)
        return (
            f"Each channel was predicted from the speech's {listed(features)}, at lags from {first_ms:g} to "
            f"{last_ms:g} ms, by banded ridge regression. Each feature's penalty was chosen from "
            f"{len(options.penalties)} values between {min(options.penalties):g} and {max(options.penalties):g} by "
            f"{options.inner_folds}-fold cross-validation within the training data."
        )

    def unfitted(self) -> Self:
        fresh = super().unfitted()
        fresh._fixed_penalties = tuple(self.facts["penalties"].values())
        return fresh

    def refitting_work(self, n_frames: int) -> float:
        n_columns = len(self.bands)
        return n_frames * (self.shape.n_features + self.shape.n_outputs) * n_columns + n_columns**3

    def weights(self) -> dict[str, np.ndarray]:
        return self._weights

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = dict(weights)

    def _by_lag(self, weights: np.ndarray) -> np.ndarray:
        return weights.reshape(len(self.speech_lags), -1, self.shape.n_features).astype(np.float32)
