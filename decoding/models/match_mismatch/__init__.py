"""`match-mismatch`: the decoders of `best-envelope`, whose outputs CCA weighs against each candidate.

Correlating a reconstruction with the candidates would waste them. Its slow waves hold most of its r, and a window of a
few seconds has too few of those to decide by. Canonical components give each band the weight that its evidence has.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field, PositiveFloat
from threadpoolctl import threadpool_limits

from decoding.data.candidates import CandidateOptions
from decoding.data.example import Example, fit_scale
from decoding.data.mapped import being_read
from decoding.data.scratch import ScratchArrays
from decoding.fitting import Fitting
from decoding.lagged_regression import apply_weights, lags_in_frames
from decoding.models.best_envelope import BestEnvelope
from decoding.models.best_envelope.backward import fit_ridge
from decoding.models.best_envelope.options import BestEnvelopeOptions
from decoding.models.best_envelope.power import BANDS
from decoding.models.best_envelope.scaling import centred
from decoding.models.best_envelope.trials import ScaledTrial
from decoding.models.match_mismatch.cca import Components, LaggedCca
from decoding.models.match_mismatch.features import FEATURES_IN_WORDS, N_FEATURES, speech_features
from decoding.models.match_mismatch.matcher import CandidateMatcher
from decoding.speech.targets import TargetSettings
from studyio.errors import UserError

_RIDGE_LAGS_S, _CCA_REACH_S = (-0.05, 0.33), 0.25
_HIGHEST_CORRELATION = 0.99


class MatchMismatchOptions(CandidateOptions):
    components: int = Field(32, ge=1)
    # Of the CCA, in mean variances of each side.
    penalty: PositiveFloat = 0.03
    envelope: BestEnvelopeOptions = BestEnvelopeOptions(sources=("waveform", "alpha", "beta"))


class MatchMismatch(CandidateMatcher):
    method = "canonical correlation analysis of the outputs of an ensemble of envelope decoders"
    Options = MatchMismatchOptions
    options: MatchMismatchOptions

    @classmethod
    def check_target(cls, target: TargetSettings) -> None:
        if target.kind != "envelope":
            raise UserError(
                "match-mismatch compares envelopes. For other features use match-mismatch-cca or "
                "match-mismatch-dilated."
            )

    @property
    def _ridge_lags(self) -> range:
        return lags_in_frames(_RIDGE_LAGS_S, self.shape.rate)

    @property
    def _cca(self) -> LaggedCca:
        return LaggedCca(lags_in_frames((-_CCA_REACH_S, _CCA_REACH_S), self.shape.rate), 0, N_FEATURES)

    @threadpool_limits.wrap(limits=1)
    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        self._envelope, scratch = BestEnvelope(self.options.envelope, self.shape), ScratchArrays()
        scaled, fitted = self._envelope.fit_sources([*train, *validation])
        folds = [
            [
                ScaledTrial(t.subject, t.signal, scratch.keep(self._features(e.speech)))
                for e, t in fold.items()
            ]
            for fold in scaled
        ]
        ridge, found = fit_ridge(folds, self._ridge_lags, scratch, slice(None)), self._envelope.facts
        used = [source for source in fitted if source not in BANDS or found["sources"][source]["weight"]]
        # Outputs for held-out inner folds: on their own training data the decoders are too good.
        by_trial = zip(ridge.held_out, *(fitted[source].held_out for source in used), strict=True)
        outputs = [scratch.keep(centred(np.column_stack(own))) for own in by_trial]
        sd = fit_scale(outputs).sd.astype(np.float32)
        speech = (trial.features for fold in folds for trial in fold)
        sums = self._cca.sums(zip((being_read(each) / sd for each in outputs), speech, strict=True))
        components = self._cca.fit(sums, self.options.penalty, self.options.components)
        self.facts = {"envelope": found, "sources": used, "correlations": components.correlations.tolist()}
        self.load_weights(
            components.arrays()
            | {"output_sd": sd}
            | {f"ridge/{subject}": own["weights"] for subject, own in ridge.arrays.items()}
            | {f"envelope/{name}": array for name, array in self._envelope.weights().items()}
        )

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        known, signal = self._envelope.known_signal(eeg, subject)
        by_ridge = apply_weights(signal, self._weights[f"ridge/{known}"], self._ridge_lags)
        decoded = (self._envelope.decode(source, known, signal) for source in self.facts["sources"])
        outputs = np.column_stack([by_ridge, *decoded]) / self._weights["output_sd"]
        return self._cca.of_eeg(self._components, outputs) / self._noise_sd

    def encode_speech(self, speech: np.ndarray) -> np.ndarray:
        """The output that this speech leads one to expect."""
        components = self._cca.of_speech(self._components, self._features(speech))
        return components * self._components.correlations / self._noise_sd

    def similarities(self, outputs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """The Gaussian log-likelihood of the output given each candidate, but for a constant."""
        return np.einsum("wctd,wctd->wc", outputs[:, None] - candidates / 2, candidates)

    def options_in_words(self) -> str:
        return (
            "Wiener filters decoded the envelope from the EEG and, where that helped on inner folds, from its alpha "
            f"and beta power. Ridge regression decoded {FEATURES_IN_WORDS}. The decoders' outputs "
            f"for {self.options.envelope.inner_folds} inner folds were related to those features by up to "
            f"{self.options.components} canonical components over lags of ±{1e3 * _CCA_REACH_S:g} ms, and the "
            "candidate with the highest Gaussian likelihood was chosen."
        )

    def weights(self) -> dict[str, np.ndarray]:
        return self._weights

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = {name: np.ascontiguousarray(array) for name, array in weights.items()}
        self._components = Components.restored(self._weights)
        self._noise_sd = np.sqrt(1 - self._components.correlations.clip(0, _HIGHEST_CORRELATION) ** 2)
        self._envelope = BestEnvelope(self.options.envelope, self.shape)
        self._envelope.facts = self.facts["envelope"]
        own = {
            key.partition("/")[2]: array
            for key, array in self._weights.items()
            if key.startswith("envelope/")
        }
        self._envelope.load_weights(own)

    def _features(self, envelope: np.ndarray) -> np.ndarray:
        found = self._envelope.facts
        return speech_features(envelope, found["envelope_floor"], found["envelope_sd"], self.shape.rate)
