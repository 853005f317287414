"""`best-envelope`: Wiener decoders of the EEG's waveform and of its beta power, blended with ridge."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from decoding.data.example import Example
from decoding.lagged_regression import apply_weights, lags_in_frames
from decoding.models.base import Decoder, Fitting
from decoding.models.best_envelope import power
from decoding.models.best_envelope.backward import fit_ridge
from decoding.models.best_envelope.blending import blend
from decoding.models.best_envelope.options import BestEnvelopeOptions, Source
from decoding.models.best_envelope.pieces import (
    ANYONE,
    Fitted,
    Piece,
    holds_out_subjects,
    shared_folds,
)
from decoding.models.best_envelope.response import envelope_features
from decoding.models.best_envelope.search import Listener, Search
from decoding.models.best_envelope.steadying import Steadier, centred, fit_steadier
from studyio.errors import UserError

MAX_COLUMNS = 5_000


class BestEnvelope(Decoder):
    """Weights are named `part/subject/array`, where a part is a source or the steadier."""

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
        envelopes = np.concatenate([example.speech for example in examples], dtype=np.float64)
        floor, sd = float(envelopes.min()), float(envelopes.std()) or 1.0
        steadiers = self._fit_steadiers(examples)

        def piece(example: Example) -> Piece:
            signal = self._signal(example.eeg, steadiers[example.trial.subject])
            return Piece(example.trial.subject, signal, centred(envelope_features(example.speech, floor, sd)))

        folds = [list(map(piece, fold)) for fold in shared_folds(examples, self.options.inner_folds)]
        fitted = {source: self._fit_source(source, folds) for source in sources}
        self.facts = blend(fitted, [piece for fold in folds for piece in fold])
        self.facts |= {"envelope_mean": float(envelopes.mean()), "envelope_sd": sd}
        parts = {"steadier": {subject: vars(steadier) for subject, steadier in steadiers.items()}}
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
        known = subject if subject is not None and subject in self._steadiers else ANYONE
        signal = self._signal(eeg, self._steadiers[known])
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
        self._steadiers = {subject: Steadier(**arrays) for subject, arrays in parts.pop("steadier").items()}
        self._ridge = parts.pop("ridge", {})
        self._listeners = {
            (source, subject): Listener(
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

    def _fit_steadiers(self, examples: Sequence[Example]) -> dict[str, Steadier]:
        subjects = sorted({example.trial.subject for example in examples})
        pooled = fit_steadier([example.eeg for example in examples], self.shape.rate)
        if holds_out_subjects(examples):
            # A new subject will have none of their own, so training must not count on one.
            return dict.fromkeys([*subjects, ANYONE], pooled)
        return {ANYONE: pooled} | {
            subject: fit_steadier([e.eeg for e in examples if e.trial.subject == subject], self.shape.rate)
            for subject in subjects
        }

    def _signal(self, eeg: np.ndarray, steadier: Steadier) -> np.ndarray:
        return steadier.steadied(eeg, self.shape.rate) if self.options.steady else steadier.scaled(eeg)

    def _fit_source(self, source: Source, folds: Sequence[Sequence[Piece]]) -> Fitted:
        rate = self.shape.rate
        if source == "ridge":
            return fit_ridge(folds, self._lags)
        if source == "waveform":
            return Search(folds, self.options, rate).best()
        slow = [
            [
                Piece(p.subject, power.beta_power(p.signal, rate), centred(power.slowed(p.features, rate)))
                for p in fold
            ]
            for fold in folds
        ]
        fitted = Search(slow, self.options, self._slow_rate).best()
        lengths = [len(piece.signal) for fold in folds for piece in fold]
        held_out = [power.restored(o, rate, n) for o, n in zip(fitted.held_out, lengths, strict=True)]
        return replace(fitted, held_out=held_out)

    def _decode(self, source: Source, subject: str, signal: np.ndarray) -> np.ndarray:
        rate = self.shape.rate
        if source == "ridge":
            return apply_weights(signal, self._ridge[subject]["weights"], self._lags)[:, 0]
        if source == "waveform":
            return self._listeners[source, subject](signal)
        return power.restored(
            self._listeners[source, subject](power.beta_power(signal, rate)), rate, len(signal)
        )
