"""The non-causal WaveNet inside the posterior encoder and the flow."""

import torch
from torch import Tensor, nn

from decoding.models.fesde.layers import normed_conv

KERNEL = 5


class WaveNet(nn.Module):
    def __init__(self, width: int, n_layers: int) -> None:
        super().__init__()
        self.in_layers = nn.ModuleList(normed_conv(width, 2 * width, KERNEL) for _ in range(n_layers))
        # Nothing follows the last layer, so it has a skip half only.
        self.res_skip_layers = nn.ModuleList(
            normed_conv(width, n_out, 1) for n_out in [2 * width] * (n_layers - 1) + [width]
        )

    def forward(self, signal: Tensor, mask: Tensor) -> Tensor:
        width, skips = signal.shape[1], torch.zeros_like(signal)
        for widen, mix in zip(self.in_layers, self.res_skip_layers, strict=True):
            content, gate = widen(signal * mask).chunk(2, dim=1)
            mixed = mix(content.tanh() * gate.sigmoid())
            signal, skips = signal + mixed[:, :width], skips + mixed[:, -width:]
        return skips * mask
