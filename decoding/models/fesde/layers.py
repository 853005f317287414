"""Layers that the modules share. Signals are (batch, channels, time), and masks (batch, 1, time)."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from decoding.neural.batches import frame_mask

LEAKY_SLOPE = 0.1


def time_mask(lengths: Tensor, n_steps: int) -> Tensor:
    return frame_mask(lengths, n_steps)[:, None]


class ChannelNorm(nn.LayerNorm):
    """Each time step by itself, so that padding cannot reach the statistics."""

    def forward(self, signal: Tensor) -> Tensor:
        return super().forward(signal.transpose(1, 2)).transpose(1, 2)


class NormedConv(nn.Module):
    """A convolution with weight normalisation, stored under the names that VITS checkpoints use."""

    def __init__(self, plain: nn.Conv1d | nn.ConvTranspose1d) -> None:
        super().__init__()
        self.bias = plain.bias
        self.weight_g = nn.Parameter(_norm(plain.weight.detach()))
        self.weight_v = plain.weight
        self._convolve: Callable[..., Tensor] = (
            functional.conv_transpose2d if plain.transposed else functional.conv2d
        )
        self._geometry: dict[str, Any] = {
            "stride": (1, *plain.stride),
            "padding": (0, *plain.padding),
            "dilation": (1, *plain.dilation),
            "groups": plain.groups,
        }

    def forward(self, signal: Tensor) -> Tensor:
        weight = self.weight_v * (self.weight_g / _norm(self.weight_v))
        # As an image of one row with its channels last, a narrow layer runs up to twice as fast on a CPU.
        row = signal[:, :, None].contiguous(memory_format=torch.channels_last)
        return self._convolve(row, weight[:, :, None], self.bias, **self._geometry).squeeze(2)


def _norm(weight: Tensor) -> Tensor:
    return torch.linalg.vector_norm(weight, dim=(1, 2), keepdim=True)


def with_weight_norm(found: Mapping[str, Tensor], wanted: Collection[str]) -> dict[str, Tensor]:
    """Weights whose norm was folded in, as for inference, are parted again into length and direction."""
    parted: dict[str, Tensor] = {}
    for name, tensor in found.items():
        is_folded = f"{name}_v" in wanted and f"{name}_v" not in found and tensor.dim() == 3
        if is_folded:
            length = _norm(tensor.float())
            # A filter of zeros has no direction, and any will do.
            parted |= {f"{name}_g": length, f"{name}_v": torch.where(length > 0, tensor, 1.0)}
        else:
            parted[name] = tensor
    return parted


def normed_conv(
    n_in: int, n_out: int, kernel: int, *, stride: int = 1, dilation: int = 1, groups: int = 1
) -> NormedConv:
    """Padded so that, at stride 1, the length stays."""
    return NormedConv(nn.Conv1d(n_in, n_out, kernel, stride, dilation * (kernel // 2), dilation, groups))
