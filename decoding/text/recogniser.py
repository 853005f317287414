"""What the recognisers share: an alphabet and a language model from training text, batches, and the search."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from decoding.data.example import Example
from decoding.fitting import Fitting
from decoding.neural.batches import Batch
from decoding.neural.decoder import NeuralDecoder
from decoding.text.alphabet import BLANK, Alphabet
from decoding.text.augmentation import AugmentationSettings, augmented
from decoding.text.components import correlated_components
from decoding.text.fusion import Fusion
from decoding.text.language import LanguageModelSettings, language_model, packed, unpacked
from decoding.text.ngrams import NgramModel
from decoding.text.search import Prefixes, beam_search
from studyio.errors import UserError, notes
from studyio.settings import Settings
from studyio.words import Unit

MAX_FRAMES = 20_000
_LANGUAGE_MODEL, _COMPONENTS = "language_model.arpa.zlib", "correlated_components"


class RecogniserOptions(Settings):
    # The network sees this many correlated components of the features; 0 gives it the features.
    components: int = Field(0, ge=0)
    units: int = Field(128, ge=2, le=4096)
    bidirectional: bool = False
    dropout: float = Field(0.0, ge=0, lt=1)
    beam_width: int = Field(8, ge=1, le=1024)
    language_model: LanguageModelSettings = LanguageModelSettings()
    augmentation: AugmentationSettings = AugmentationSettings()


@dataclass(frozen=True)
class Labels:
    """`padded` is (batch, longest) and `lengths` is (batch,)."""

    padded: Tensor
    lengths: Tensor

    @classmethod
    def of(cls, batch: Batch, alphabet: Alphabet) -> "Labels":
        def encoded(example: Example) -> np.ndarray:
            return np.array(alphabet.encode(example.trial.words), dtype=np.int64)

        lengths = torch.tensor([len(encoded(e)) for e in batch.examples], device=batch.eeg.device)
        return cls(batch.padded(encoded), lengths)

    def blanked(self, share: float) -> Tensor:
        """`padded`, with a random share of the labels replaced by the one that writes nothing."""
        return self.padded.masked_fill(torch.rand_like(self.padded, dtype=torch.float32) < share, BLANK)


class Recogniser(NeuralDecoder):
    """A subclass gives `build`, `loss` and `prefixes`."""

    Options: ClassVar[type[Settings]] = RecogniserOptions
    output: ClassVar[str] = "text"
    # What it writes, and what its main error rate counts.
    unit: ClassVar[Unit] = "characters"
    scored_in: ClassVar[Unit] = "characters"
    language_model: NgramModel
    _components: np.ndarray | None = None

    @abstractmethod
    def prefixes(self, eeg: Tensor) -> Prefixes:
        """What the search needs of one trial's (frames, features)."""

    @cached_property
    def alphabet(self) -> Alphabet:
        return Alphabet(self.facts["tokens"], self.unit)

    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        for example in (*train, *validation):
            if not example.trial.words or example.part.stretch:
                raise UserError(
                    f"A recogniser learns from whole trials with text, and {example.trial.id} "
                    + ("is cut into segments. Use --split trial." if example.part.stretch else "has none.")
                )
            self._check_length(len(example))
        super().fit(train, validation, fitting)

    def study(self, train: Sequence[Example]) -> None:
        texts = [example.trial.words for example in train]
        self.facts["tokens"] = Alphabet.of(texts, self.unit).tokens
        self.facts["longest_text"] = max(len(self.alphabet.encode(text)) for text in set(texts))
        self.language_model = language_model(self.options.language_model, texts)
        if 0 < self.options.components < self.shape.n_features:
            self._components = correlated_components(train, self.options.components)
            if self._components is None:
                notes.info("Note: few sentences repeat, so options.components is not used.")

    def unused_settings(self) -> list[str]:
        return ["options.components"] if self._components is None else []

    def batch(self, examples: Sequence[Example], device: str, augment: bool | None = None) -> Batch:
        """Unless told otherwise, augmented while the network trains."""
        trials = [self._inputs(torch.tensor(example.eeg)) for example in examples]
        if self.network.training if augment is None else augment:
            trials = [augmented(trial, self.options.augmentation) for trial in trials]
        return Batch.of(examples, device, trials)

    @property
    def n_inputs(self) -> int:
        """How many features the network is given."""
        return self.shape.n_features if self._components is None else self._components.shape[1]

    def _inputs(self, eeg: Tensor) -> Tensor:
        return eeg if self._components is None else eeg @ torch.tensor(self._components)

    def max_labels(self, n_frames: int) -> int:
        """Where the search gives up on a model that would write for ever."""
        return 2 * self.facts["longest_text"]

    def infer(self, eeg: Tensor) -> str:
        self._check_length(len(eeg))
        best = beam_search(
            self.prefixes(self._inputs(eeg)), self.options.beam_width, self.max_labels(len(eeg)), self._prior
        )
        return self.alphabet.decode(best.labels)

    @cached_property
    def _prior(self) -> Fusion | None:
        settings = self.options.language_model
        if not (settings.weight or settings.bonus):
            return None
        return Fusion(self.language_model, self.alphabet, settings.weight, settings.bonus)

    def _check_length(self, n_frames: int) -> None:
        if n_frames > MAX_FRAMES:
            raise UserError(
                f"A recogniser takes one sentence at a time, of up to {MAX_FRAMES:,} frames, and this EEG has "
                f"{n_frames:,} ({n_frames / self.shape.rate:.0f} s). Cut it into trials, or lower the frame rate."
            )

    def weights(self) -> dict[str, np.ndarray]:
        components = {} if self._components is None else {_COMPONENTS: self._components}
        return super().weights() | components | {_LANGUAGE_MODEL: packed(self.language_model)}

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        rest = dict(weights)
        self.language_model, self._components = (
            unpacked(rest.pop(_LANGUAGE_MODEL)),
            rest.pop(_COMPONENTS, None),
        )
        super().load_weights(rest)
