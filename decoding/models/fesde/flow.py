"""The connector's flow: an invertible map from the speech embedding to the space of the EEG's prior."""

import torch
from torch import Tensor, nn

from decoding.models.fesde.options import FlowOptions
from decoding.models.fesde.wavenet import WaveNet


class Coupling(nn.Module):
    """Shifts the last half of the channels by a function of the first. Volume is kept."""

    def __init__(self, n_latent: int, options: FlowOptions) -> None:
        super().__init__()
        self.pre = nn.Conv1d(n_latent // 2, options.width, 1)
        self.enc = WaveNet(options.width, options.layers)
        self.post = nn.Conv1d(options.width, n_latent // 2, 1)
        # A new flow shifts nothing.
        for parameter in self.post.parameters():
            nn.init.zeros_(parameter)

    def forward(self, embedding: Tensor, mask: Tensor, sign: int) -> Tensor:
        kept, shifted = embedding.chunk(2, dim=1)
        return torch.cat([kept, shifted + sign * self.post(self.enc(self.pre(kept), mask))], dim=1) * mask


class Flow(nn.Module):
    def __init__(self, n_latent: int, options: FlowOptions) -> None:
        super().__init__()
        # VITS counts the reversal after each coupling as a layer, so its couplings have the even numbers.
        self.flows = nn.ModuleDict(
            {str(2 * n): Coupling(n_latent, options) for n in range(options.couplings)}
        )

    def forward(self, embedding: Tensor, mask: Tensor) -> Tensor:
        for coupling in self.flows.values():
            embedding = coupling(embedding, mask, +1).flip(1)
        return embedding

    def inverse(self, embedding: Tensor, mask: Tensor) -> Tensor:
        for coupling in reversed(list(self.flows.values())):
            embedding = coupling(embedding.flip(1), mask, -1)
        return embedding
