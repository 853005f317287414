"""Recurrent layers whose output at a real frame never depends on a batch's padding."""

from typing import Literal

import torch
from torch import Tensor, nn

from decoding.neural.compiled_gru import run_gru


def _run(layer: nn.Module, frames: Tensor) -> Tensor:
    return run_gru(layer, frames) if isinstance(layer, nn.GRU) else layer(frames)[0]


def reversed_within(frames: Tensor, lengths: Tensor) -> Tensor:
    """Each example's real frames in the opposite order, with its padding still at the end."""
    places = torch.arange(frames.shape[1], device=frames.device)
    source = torch.where(places < lengths[:, None], lengths[:, None] - 1 - places, places)
    return frames.gather(1, source[..., None].expand_as(frames))


class Recurrent(nn.Module):
    """(batch, frames, in_features) to (batch, frames, units). Two directions share the units out."""

    def __init__(
        self, cell: Literal["gru", "lstm"], in_features: int, units: int, bidirectional: bool
    ) -> None:
        super().__init__()
        kind, n_backward = nn.GRU if cell == "gru" else nn.LSTM, units // 2 * bidirectional
        self.onward = kind(in_features, units - n_backward, batch_first=True)
        # Packed sequences would do the same, at several times the cost on a CPU.
        self.backward = kind(in_features, n_backward, batch_first=True) if bidirectional else None

    def forward(self, frames: Tensor, lengths: Tensor) -> Tensor:
        states = _run(self.onward, frames)
        if self.backward is None:
            return states
        backward = _run(self.backward, reversed_within(frames, lengths))
        return torch.cat([states, reversed_within(backward, lengths)], dim=-1)
