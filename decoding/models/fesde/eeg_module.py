"""The EEG module: an autoencoder of convolutions and S4 layers, which learns without labels."""

import torch
from torch import Tensor, nn

from decoding.models.fesde.layers import ChannelNorm, time_mask
from decoding.models.fesde.options import EegOptions
from decoding.models.fesde.s4 import S4Layer

_KERNEL = 4
_STRIDES_AND_PADDINGS = ((1, 3), (1, 3), (3, 2))
# With these, the convolutions make frame j of the samples 3j - 8 to 3j + 1.
_SAMPLES_PER_FRAME, _FIRST_CENTRE = 3, -3.5


def _lengths_by_layer(n_samples: Tensor) -> list[Tensor]:
    lengths = [n_samples]
    for stride, padding in _STRIDES_AND_PADDINGS:
        lengths.append((lengths[-1] + 2 * padding - _KERNEL) // stride + 1)
    return lengths


def _block(convolution: nn.Module, options: EegOptions) -> nn.Sequential:
    return nn.Sequential(convolution, nn.Dropout1d(options.dropout), ChannelNorm(options.width), nn.GELU())


class EegModule(nn.Module):
    """EEG is (batch, channels, samples) with zeros as padding, and `n_samples` is (batch,)."""

    def __init__(self, n_channels: int, options: EegOptions) -> None:
        super().__init__()
        width = options.width
        first, *others = _STRIDES_AND_PADDINGS
        self.encoder = nn.ModuleList(
            [_block(nn.Conv1d(n_channels, width, _KERNEL, *first), options)]
            + [_block(nn.Conv1d(width, width, _KERNEL, *geometry), options) for geometry in others]
        )
        self.linear = nn.Conv1d(width, width, 1)
        self.s4 = nn.Sequential(
            *(S4Layer(width, options.s4_state, options.dropout) for _ in range(options.s4_layers))
        )
        self.decoder = nn.ModuleList(
            _block(nn.ConvTranspose1d(width, width, _KERNEL, stride, padding, stride - 1), options)
            for stride, padding in reversed(others)
        )
        # Bare, since EEG has both signs.
        self.output = nn.ConvTranspose1d(width, n_channels, _KERNEL, *first)

    def encode(self, eeg: Tensor, n_samples: Tensor) -> Tensor:
        """The embedding: (batch, width, frames)."""
        signal = eeg
        for block, lengths in zip(self.encoder, _lengths_by_layer(n_samples)[1:], strict=True):
            signal = block(signal)
            signal = signal * (mask := time_mask(lengths, signal.shape[2]))
        return self.s4(self.linear(signal)) * mask

    def decode(self, embedding: Tensor, n_samples: Tensor, n_padded: int | None = None) -> Tensor:
        """As long as the longest trial, or as `n_padded` samples."""
        signal, longest = embedding, n_samples.max() if n_padded is None else torch.tensor(n_padded)
        lengths_and_widths = (_lengths_by_layer(each)[-2::-1] for each in (n_samples, longest))
        for layer, lengths, width in zip([*self.decoder, self.output], *lengths_and_widths, strict=True):
            signal = layer(signal)[..., : int(width)]
            signal = signal * time_mask(lengths, signal.shape[2])
        return signal


def embedding_at(embedding: Tensor, n_samples: Tensor, samples: Tensor) -> Tensor:
    """The embedding, interpolated at positions that count EEG samples. Past a trial's end it is held."""
    last = _lengths_by_layer(n_samples)[-1][:, None, None] - 1
    positions = torch.minimum((samples - _FIRST_CENTRE) / _SAMPLES_PER_FRAME, last)
    before = positions.long()
    frames = (embedding.take_along_dim(index, dim=2) for index in (before, torch.minimum(before + 1, last)))
    return torch.lerp(next(frames), next(frames), positions - before)
