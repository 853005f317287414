"""The structured state-space layer, in its diagonal form (S4D)."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from decoding.models.fesde.layers import ChannelNorm

_STEP_RANGE = (0.001, 0.1)


class StateSpace(nn.Module):
    """For each channel, x' = Ax + u and y = Cx + Du, sampled with a zero-order hold.

    A is diagonal. Its modes come in conjugate pairs, and one of each pair is stored.
    """

    def __init__(self, width: int, state: int) -> None:
        super().__init__()
        n_modes = state // 2
        self.log_step = nn.Parameter(torch.empty(width, 1).uniform_(*map(math.log, _STEP_RANGE)))
        self.log_damping = nn.Parameter(torch.full((width, n_modes), math.log(0.5)))
        self.frequency = nn.Parameter(math.pi * torch.arange(n_modes).repeat(width, 1))
        self.readout = nn.Parameter(torch.randn(width, n_modes, 2) * math.sqrt(0.5))
        self.feedthrough = nn.Parameter(torch.randn(width, 1))

    def impulse_response(self, n_steps: int) -> Tensor:
        """(width, n_steps), without the feedthrough."""
        modes = torch.complex(-self.log_damping.exp(), self.frequency)
        per_step = modes * self.log_step.exp()
        gains = torch.view_as_complex(self.readout) * (per_step.exp() - 1) / modes
        # exp(a (i side + j)) is exp(a i side) exp(a j), so 2 sqrt(n) exponentials serve for n steps.
        side = math.isqrt(n_steps) + 1
        exponents = per_step[..., None] * torch.arange(side, device=modes.device)
        coarse, fine = gains[..., None] * (side * exponents).exp(), exponents.exp()
        return 2 * (coarse.transpose(1, 2) @ fine).real.flatten(1)[:, :n_steps]

    def forward(self, signal: Tensor) -> Tensor:
        n_steps = signal.shape[2]
        n_fft = 2 ** (2 * n_steps - 1).bit_length()
        spectrum = torch.fft.rfft(signal, n_fft) * torch.fft.rfft(self.impulse_response(n_steps), n_fft)
        return torch.fft.irfft(spectrum, n_fft)[..., :n_steps] + self.feedthrough * signal


class S4Layer(nn.Module):
    """One-way: no step sees a later one, and so none sees padding."""

    def __init__(self, width: int, state: int, dropout: float) -> None:
        super().__init__()
        self.state_space = StateSpace(width, state)
        self.mix = nn.Conv1d(width, 2 * width, 1)
        self.dropout = nn.Dropout1d(dropout)
        self.norm = ChannelNorm(width)

    def forward(self, signal: Tensor) -> Tensor:
        gated = functional.glu(self.mix(functional.gelu(self.state_space(signal))), dim=1)
        return self.norm(signal + self.dropout(gated))
