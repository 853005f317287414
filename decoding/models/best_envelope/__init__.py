"""`best-envelope`: Wiener decoders of the EEG's waveform and of its band power, blended with ridge."""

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
        self.fit_sources([*train, *validation])

    def fit_sources(
        self, examples: Sequence[Example]
    ) -> tuple[list[dict[Example, ScaledTrial]], dict[Source, Fitted]]:
        """As `fit`. Returns the inner folds, and each source with its outputs for them."""
        self._check_shape()
        sources = self._sources(examples)
        scale, scratch = fit_scale([example.speech for example in examples]), ScratchArrays()
        floor = min(float(example.speech.min()) for example in examples)
        self.facts = {
            "envelope_mean": float(scale.mean[0]),
            "envelope_sd": float(scale.sd[0]),
            "envelope_floor": floor,
        }
        scalers, is_pooled = self._fit_scalers(examples), holds_out_subjects(examples)

        def trial(example: Example) -> ScaledTrial:
            signal = self._signal(example.eeg, scalers[example.trial.subject])
            features = centred(envelope_features(example.speech, floor, self.facts["envelope_sd"]))
            return ScaledTrial(example.trial.subject, scratch.keep(signal), scratch.keep(features))

        by_example = [
            {e: trial(e) for e in fold} for fold in shared_folds(examples, self.options.inner_folds)
        ]
        folds = [list(fold.values()) for fold in by_example]
        fitted = {source: self._fit_source(source, folds, scratch, is_pooled) for source in sources}
        own_share = 0.0 if is_pooled else self.options.own_blend
        self.facts |= blend(fitted, [trial for fold in folds for trial in fold], own_share)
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
        return by_example, fitted

    def known_signal(self, eeg: np.ndarray, subject: str | None) -> tuple[str, np.ndarray]:
        """Whose decoders serve the subject, and the EEG as those take it."""
        known = subject if subject is not None and subject in self._scalers else ANYONE
        return known, self._signal(eeg, self._scalers[known])

    def decode(self, source: Source, known: str, signal: np.ndarray) -> np.ndarray:
        if source == "ridge":
            return apply_weights(signal, self._ridge[known]["weights"], self._lags)[:, 0]
        if source == "waveform":
            return self._decoders[source, known](signal)
        slow = self._band_power(source, signal, self._whitening[source, known])
        return power.restored(self._decoders[source, known](slow), self.shape.rate, len(signal))

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        known, signal = self.known_signal(eeg, subject)
        outputs = [
            weight * self.decode(source, known, signal)
            for source, found in self.facts["sources"].items()
            # A run of an earlier release has one blend for all.
            if (weight := found.get("subject_weights", {}).get(known, found["weight"]))
        ]
        blended = centred(np.sum(outputs, axis=0))[:, None]
        return blended * self.facts["envelope_sd"] + self.facts["envelope_mean"]

    def pattern_lags(self) -> range:
        return self._lags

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
        self._whitening = {
            (source, subject): arrays.pop("whitening", None)
            for source, by_subject in parts.items()
            for subject, arrays in by_subject.items()
        }
        self._decoders = {
            (source, subject): WienerDecoder(
                **arrays,
                rate=self._slow_rate if source in power.BANDS else self.shape.rate,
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
        unusable = {
            name for name, band in power.BANDS.items() if speaks or self.shape.rate <= 2 * band.low_hz
        }
        if sources := [each for each in dict.fromkeys(self.options.sources) if each not in unusable]:
            return sources
        raise UserError(
            "Band power is decoded only where the subject does not speak, and at more than twice the band's lowest "
            "frequency. Add waveform or ridge to options.sources."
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
        self, source: Source, folds: Sequence[Sequence[ScaledTrial]], scratch: ScratchArrays, is_pooled: bool
    ) -> Fitted:
        rate = self.shape.rate
        if source == "ridge":
            return fit_ridge(folds, self._lags, scratch)
        if source == "waveform":
            return Search(folds, self.options, rate).best(scratch)
        trials = [trial for fold in folds for trial in fold]
        whitening = self._fit_whitening(power.BANDS[source], trials, is_pooled)
        slow = [
            [
                ScaledTrial(
                    p.subject,
                    scratch.keep(self._band_power(source, p.signal, whitening.get(p.subject))),
                    scratch.keep(centred(power.slowed(p.features, rate))),
                )
                for p in fold
            ]
            for fold in folds
        ]
        fitted = Search(slow, self.options, self._slow_rate).best(scratch)
        for subject, matrix in whitening.items():
            fitted.arrays[subject]["whitening"] = matrix
        held_out = [
            scratch.keep(power.restored(o, rate, len(t.features)))
            for o, t in zip(fitted.held_out, trials, strict=True)
        ]
        return replace(fitted, held_out=held_out)

    def _fit_whitening(
        self, band: power.Band, trials: Sequence[ScaledTrial], is_pooled: bool
    ) -> dict[str, np.ndarray]:
        if not band.is_whitened:
            return {}
        covariances = {
            subject: power.band_covariance((trial.signal for trial in own), self.shape.rate, band)
            for subject, own in grouped(trials, lambda trial: trial.subject).items()
        }
        pooled = power.whitening(np.sum(list(covariances.values()), axis=0))
        own = {
            subject: pooled if is_pooled else power.whitening(each) for subject, each in covariances.items()
        }
        return own | {ANYONE: pooled}

    def _band_power(self, source: Source, signal: np.ndarray, whitening: np.ndarray | None) -> np.ndarray:
        whitened = signal if whitening is None else signal @ whitening
        return power.band_power(whitened, self.shape.rate, power.BANDS[source])
