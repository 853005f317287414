"""The base of networks that give one frame of speech for each frame of EEG."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.example import Example, Scale, fit_scale
from decoding.decoder import Output, Shape
from decoding.fitting import Fitting
from decoding.neural.batches import Batch, masked_mean
from decoding.neural.decoder import NeuralDecoder
from decoding.streaming import Carried, FrameStream
from decoding.synthesis.components import canonical_components
from studyio.errors import UserError
from studyio.settings import Settings

_COMPONENTS = "canonical_components"
_UNSCALED = Scale(np.zeros(1), np.ones(1))


class RegressionOptions(Settings):
    # The network sees this many canonical components of the features; 0 gives it the features.
    components: int = Field(0, ge=0)
    # Longer trials are learnt from in windows of this length, at random places. 0 keeps them whole.
    window_s: float = Field(0.0, ge=0)
    # The SD of noise that is added to the standardised EEG in training.
    input_noise: float = Field(0.0, ge=0)


class CausalOptions(RegressionOptions):
    # The brain answers after the sound, so a network that reads forwards must give its output this much later.
    lookahead_s: float = Field(0.0, ge=0, le=2)


def random_window(example: Example, n_frames: int) -> Example:
    """A new place each time: with fixed places, a network learns the speech from where in the window it is."""
    start = int(torch.randint(max(len(example) - n_frames, 0) + 1, ()))
    frames = slice(start, start + n_frames)
    return replace(example, unscaled_eeg=example.unscaled_eeg[frames], target=example.speech[frames])


class FrameRegression(NeuralDecoder):
    """The network works in standardised units. By default its loss is the mean squared error."""

    options: RegressionOptions
    # The targets that the model can predict; none stands for all.
    targets: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Any, shape: Shape) -> None:
        super().__init__(options, shape)
        if shape.target is None or (self.targets and shape.target.kind not in self.targets):
            wanted = self.targets[0] if self.targets else "mel"
            raise UserError(f"This model cannot predict that target. Use --set target.kind={wanted}.")
        self.n_inputs = min(options.components or shape.n_features, shape.n_features)
        self._window = max(round(options.window_s * shape.rate), 2) if options.window_s else 0
        self._components: np.ndarray | None = None

    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        self.scale = self.target_scale(train)
        if self.n_inputs < self.shape.n_features:
            standard = fit_scale([self.guide(example) for example in train])
            pairs = ((example.eeg, standard.apply(self.guide(example))) for example in train)
            self._components = canonical_components(pairs, self.shape.rate, self.n_inputs)
            train, validation = (
                [replace(each, unscaled_eeg=each.eeg @ self._components, scale=_UNSCALED) for each in side]
                for side in (train, validation)
            )
        if self._window:  # An epoch draws as many windows from a trial as would fit into it.
            train = [each for each in train for _ in range(max(round(len(each) / self._window), 1))]
        super().fit(train, validation, fitting)

    def batch(self, examples: Sequence[Example], device: str) -> Batch:
        """Windows while training. Validation takes whole trials, as the test does."""
        if self._window and self.network.training:
            examples = [random_window(example, self._window) for example in examples]
        return Batch.of(examples, device)

    def predict(self, eeg: np.ndarray, subject: str | None = None) -> Output:
        return super().predict(self._projected(eeg), subject)

    def _projected(self, eeg: np.ndarray) -> np.ndarray:
        return eeg if self._components is None else eeg @ self._components

    def weights(self) -> dict[str, np.ndarray]:
        return super().weights() | ({} if self._components is None else {_COMPONENTS: self._components})

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._components = weights.get(_COMPONENTS)
        super().load_weights({name: array for name, array in weights.items() if name != _COMPONENTS})

    def guide(self, example: Example) -> np.ndarray:
        """The columns of speech that the components should follow."""
        return example.speech

    def target_scale(self, train: Sequence[Example]) -> Scale:
        return fit_scale([example.speech for example in train])

    @property
    def scale(self) -> Scale:
        """From the network's units to the target's."""
        return Scale(np.array(self.facts["target_mean"]), np.array(self.facts["target_sd"]))

    @scale.setter
    def scale(self, scale: Scale) -> None:
        self.facts |= {"target_mean": scale.mean.tolist(), "target_sd": scale.sd.tolist()}

    def inputs(self, batch: Batch) -> Tensor:
        """The batch's EEG, with noise while training. Padding stays zero."""
        if not (self.network.training and self.options.input_noise):
            return batch.eeg
        return batch.eeg + self.options.input_noise * torch.randn_like(batch.eeg) * batch.mask[..., None]

    def wanted(self, batch: Batch) -> Tensor:
        """The batch's speech in the network's units."""
        speech, scale = batch.speech, self.scale
        return (speech - speech.new_tensor(scale.mean)) / speech.new_tensor(scale.sd)

    def frames(self, eeg: Tensor, mask: Tensor) -> Tensor:
        """(batch, frames, outputs) in the network's units, for (batch, frames, features)."""
        return self.network(eeg, mask)

    def loss(self, batch: Batch) -> Tensor:
        return masked_mean(
            (self.frames(self.inputs(batch), batch.mask) - self.wanted(batch)) ** 2, batch.mask
        )

    def infer(self, eeg: Tensor) -> Tensor:
        frames = self.frames(eeg[None], torch.ones(1, len(eeg), dtype=torch.bool))[0]
        return torch.from_numpy(self.scale.undo(frames.numpy()))


class CausalRegression(FrameRegression):
    """For networks that read forwards only, so that padding at the end needs no mask."""

    options: CausalOptions

    @property
    def n_ahead(self) -> int:
        return round(self.options.lookahead_s * self.shape.rate)

    def frames(self, eeg: Tensor, mask: Tensor) -> Tensor:
        return self.delayed(self.network, eeg)

    def delayed(self, network: nn.Module, eeg: Tensor) -> Tensor:
        """Output frame i is what the network gives once it has read `lookahead_s` past EEG frame i."""
        return network(functional.pad(eeg, (0, 0, 0, self.n_ahead)))[:, self.n_ahead :]

    def stream(self) -> FrameStream | None:
        """A network with a `step` carries its state from chunk to chunk."""
        return Carried(self._step, self.n_ahead) if hasattr(self.network, "step") else super().stream()

    @torch.no_grad()
    def _step(self, eeg: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        frames, state = self.network.step(
            torch.tensor(self._projected(eeg), dtype=torch.float32)[None], state
        )
        return self.scale.undo(frames[0].numpy()), state
