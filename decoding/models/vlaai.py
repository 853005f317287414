"""VLAAI: a stack of convolutions that is run several times, each time on the EEG plus its last output."""

from collections.abc import Sequence

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.example import Example, Scale, fit_scale
from decoding.fitting import Fitting
from decoding.neural.batches import Batch
from decoding.synthesis.regression import FrameRegression, RegressionOptions

_LEAK = 0.3


class VlaaiOptions(RegressionOptions):
    blocks: int = Field(4, ge=1, le=32)
    filters: tuple[PositiveInt, ...] = Field((256, 256, 256, 128, 128), min_length=1)
    kernel: int = Field(8, ge=1, le=1024)
    context_kernel: int = Field(32, ge=1, le=1024)
    dropout: float = Field(0.0, ge=0, lt=1)


class _Convolution(nn.Module):
    """Convolution, LayerNorm and LeakyReLU on (batch, frames, features). It reads ahead, or back."""

    def __init__(self, n_inputs: int, n_outputs: int, kernel: int, *, ahead: bool) -> None:
        super().__init__()
        self.padding = (0, kernel - 1) if ahead else (kernel - 1, 0)
        self.convolution = nn.Conv1d(n_inputs, n_outputs, kernel)
        self.norm = nn.LayerNorm(n_outputs)

    def forward(self, frames: Tensor, mask: Tensor) -> Tensor:
        padded = functional.pad((frames * mask[..., None]).transpose(1, 2), self.padding)
        return functional.leaky_relu(self.norm(self.convolution(padded).transpose(1, 2)), _LEAK)


class VlaaiNetwork(nn.Module):
    """The blocks share everything but their linear layers."""

    def __init__(self, n_channels: int, n_outputs: int, options: VlaaiOptions) -> None:
        super().__init__()
        widths = (n_channels, *options.filters)
        self.extractor = nn.ModuleList(
            _Convolution(before, after, options.kernel, ahead=True)
            for before, after in zip(widths, options.filters, strict=False)
        )
        self.to_channels = nn.ModuleList(nn.Linear(widths[-1], n_channels) for _ in range(options.blocks))
        self.context = _Convolution(n_channels, n_channels, options.context_kernel, ahead=False)
        self.dropout = nn.Dropout(options.dropout)
        self.head = nn.Linear(n_channels, n_outputs)

    def forward(self, eeg: Tensor, mask: Tensor) -> Tensor:
        frames = torch.zeros_like(eeg)
        for to_channels in self.to_channels:
            frames = eeg + frames
            for layer in self.extractor:
                frames = layer(frames, mask)
            frames = self.context(to_channels(self.dropout(frames)), mask)
        return self.head(frames)


def pearson_loss(output: Tensor, wanted: Tensor, mask: Tensor) -> Tensor:
    """Minus r over each example's real frames, averaged over outputs and examples."""
    weights = mask[..., None] / mask.sum(dim=1)[:, None, None]
    a, b = ((x - (x * weights).sum(dim=1, keepdim=True)) * mask[..., None] for x in (output, wanted))
    return -functional.cosine_similarity(a, b, dim=1, eps=1e-4).mean()


class Vlaai(FrameRegression):
    method = "the convolutional network VLAAI"
    Options = VlaaiOptions
    options: VlaaiOptions

    def build(self) -> nn.Module:
        return VlaaiNetwork(self.n_inputs, self.shape.n_outputs, self.options)

    def loss(self, batch: Batch) -> Tensor:
        return pearson_loss(self.frames(self.inputs(batch), batch.mask), self.wanted(batch), batch.mask)

    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        super().fit(train, validation, fitting)
        # A correlation leaves each output's offset and gain open, and sound needs both: take the speech's.
        speech = self.scale
        given = fit_scale([np.asarray(self.predict(example.eeg)) for example in train])
        gain = speech.sd / given.sd
        self.scale = Scale(speech.mean + gain * (speech.mean - given.mean), gain * speech.sd)
