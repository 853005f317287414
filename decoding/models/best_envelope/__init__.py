"""`best-envelope`: Wiener decoders of the EEG's waveform and of its beta power, blended with ridge."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from decoding.data.example import Example, fit_scale
from decoding.data.scratch import ScratchArrays
from decoding.data.trials import grouped
from decoding.decoder import Decoder
from decoding.fitting import Fitting
from decoding.lagged_regression import apply_weights, lags_in_frames
from decoding.models.best_envelope import power
from decoding.models.best_envelope.backward import fit_ridge
from decoding.models.best_envelope.blending import blend
from decoding.models.best_envelope.options import BestEnvelopeOptions, Source
from decoding.models.best_envelope.response import envelope_features
from decoding.models.best_envelope.scaling import RobustScaler, centred, fit_robust_scaler
from decoding.models.best_envelope.search import Search, WienerDecoder
from decoding.models.best_envelope.trials import (
    ANYONE,
    Fitted,
    ScaledTrial,
    holds_out_subjects,
    shared_folds,
)
from studyio.errors import UserError

MAX_COLUMNS = 5_000


class BestEnvelope(Decoder):
    """Weights are named `part/subject/array`, where a part is a source, or `steadier` for the robust scaler."""

    method = "an ensemble of linear envelope decoders"
    Options = BestEnvelopeOptions
    options: BestEnvelopeOptions

    @property
    def _lags(self) -> range:
        return lags_in_frames(self.options.lags_s, self.shape.rate)

    @property
    def _slow_rate(self) -> float:
        return self.shape.rate / power.slow_step(self.shape.rate)

    # Matrices this small gain little from threads, and on a busy computer lose tenfold by them.
    @threadpool_limits.wrap(limits=1)
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        examples = [*train, *validation]
        self._check_shape()
        sources = self._sources(examples)
        scale, scratch = fit_scale([example.speech for example in examples]), ScratchArrays()
        floor, sd = min(float(example.speech.min()) for example in examples), float(scale.sd[0])
        scalers = self._fit_scalers(examples)

        def trial(example: Example) -> ScaledTrial:
            signal = self._signal(example.eeg, scalers[example.trial.subject])
            features = centred(envelope_features(example.speech, floor, sd))
            return ScaledTrial(example.trial.subject, scratch.keep(signal), scratch.keep(features))

        folds = [list(map(trial, fold)) for fold in shared_folds(examples, self.options.inner_folds)]
        fitted = {source: self._fit_source(source, folds, scratch) for source in sources}
        self.facts = blend(fitted, [trial for fold in folds for trial in fold])
        self.facts |= {"envelope_mean": float(scale.mean[0]), "envelope_sd": sd}
        parts = {"steadier": {subject: vars(scaler) for subject, scaler in scalers.items()}}
        parts |= {source: each.arrays for source, each in fitted.items()}
        self.load_weights(
            {
                f"{part}/{subject}/{name}": array
                for part, by_subject in parts.items()
                for subject, arrays in by_subject.items()
                for name, array in arrays.items()
            }
        )

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        known = subject if subject is not None and subject in self._scalers else ANYONE
        signal = self._signal(eeg, self._scalers[known])
        outputs = [
            found["weight"] * self._decode(source, known, signal)
            for source, found in self.facts["sources"].items()
            if found["weight"]
        ]
        blended = centred(np.sum(outputs, axis=0))[:, None]
        return blended * self.facts["envelope_sd"] + self.facts["envelope_mean"]

    def weights(self) -> dict[str, np.ndarray]:
        return self._weights

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = {name: np.ascontiguousarray(array) for name, array in weights.items()}
        parts: dict[str, dict[str, dict[str, np.ndarray]]] = {}
        for key, array in self._weights.items():
            part, subject, name = key.split("/")
            parts.setdefault(part, {}).setdefault(subject, {})[name] = array
        self._scalers = {subject: RobustScaler(**arrays) for subject, arrays in parts.pop("steadier").items()}
        self._ridge = parts.pop("ridge", {})
        self._decoders = {
            (source, subject): WienerDecoder(
                **arrays,
                rate=self._slow_rate if source == "power" else self.shape.rate,
                penalty=self.facts["sources"][source]["penalty"],
                adaptation_s=self.facts["sources"][source]["adaptation_s"],
            )
            for source, by_subject in parts.items()
            for subject, arrays in by_subject.items()
        }

    def _check_shape(self) -> None:
        if self.shape.n_outputs != 1:
            raise UserError(
                f"best-envelope decodes an envelope, and this target has {self.shape.n_outputs} values a frame. "
                "Use --set target.kind=envelope, or the recipe ridge-mel."
            )
        # The Wiener filters grow with the rate, however narrow the lags are.
        n_lags = max(len(self._lags), round(self.shape.rate / 4))
        if (n_columns := n_lags * self.shape.n_features) > MAX_COLUMNS:
            raise UserError(
                f"best-envelope would have {n_columns:,} lags times channels, and the limit is {MAX_COLUMNS:,}. "
                "Lower cleaning.sfreq, choose fewer cleaning.channels or narrow options.lags_s."
            )

    def _sources(self, examples: Sequence[Example]) -> list[Source]:
        speaks = any(phase.condition == "speak" for example in examples for phase in example.trial.phases)
        has_power = not speaks and self.shape.rate > 2 * power.BETA_FROM_HZ
        if sources := [each for each in dict.fromkeys(self.options.sources) if each != "power" or has_power]:
            return sources
        raise UserError(
            f"Beta power is decoded only where the subject does not speak, and at more than "
            f"{2 * power.BETA_FROM_HZ:g} Hz. Add waveform or ridge to options.sources."
        )

    def _fit_scalers(self, examples: Sequence[Example]) -> dict[str, RobustScaler]:
        def fitted_on(own: Sequence[Example]) -> RobustScaler:
            return fit_robust_scaler((example.eeg for example in own), sum(map(len, own)), self.shape.rate)

        subjects = dict(sorted(grouped(examples, lambda example: example.trial.subject).items()))
        if holds_out_subjects(examples):
            # A new subject will have none of their own, so training must not count on one.
            return dict.fromkeys([*subjects, ANYONE], fitted_on(examples))
        return {name: fitted_on(own) for name, own in ({ANYONE: examples} | subjects).items()}

    def _signal(self, eeg: np.ndarray, scaler: RobustScaler) -> np.ndarray:
        return scaler.attenuated(eeg, self.shape.rate) if self.options.steady else scaler.scaled(eeg)

    def _fit_source(
        self, source: Source, folds: Sequence[Sequence[ScaledTrial]], scratch: ScratchArrays
    ) -> Fitted:
        rate = self.shape.rate
        if source == "ridge":
            return fit_ridge(folds, self._lags, scratch)
        if source == "waveform":
            return Search(folds, self.options, rate).best(scratch)
        slow = [
            [
                ScaledTrial(
                    p.subject,
                    scratch.keep(power.beta_power(p.signal, rate)),
                    scratch.keep(centred(power.slowed(p.features, rate))),
                )
                for p in fold
            ]
            for fold in folds
        ]
        fitted = Search(slow, self.options, self._slow_rate).best(scratch)
        lengths = [len(trial.features) for fold in folds for trial in fold]
        held_out = [
            scratch.keep(power.restored(o, rate, n)) for o, n in zip(fitted.held_out, lengths, strict=True)
        ]
        return replace(fitted, held_out=held_out)

    def _decode(self, source: Source, subject: str, signal: np.ndarray) -> np.ndarray:
        rate = self.shape.rate
        if source == "ridge":
            return apply_weights(signal, self._ridge[subject]["weights"], self._lags)[:, 0]
        if source == "waveform":
            return self._decoders[source, subject](signal)
        return power.restored(
            self._decoders[source, subject](power.beta_power(signal, rate)), rate, len(signal)
        )
