"""The temporal convolutional network of Bai, Kolter and Koltun (2018), as one layer."""

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional


class _ResidualBlock(nn.Module):
    def __init__(
        self, in_features: int, filters: int, kernel_size: int, dilation: int, dropout: float
    ) -> None:
        super().__init__()
        self.reach = (kernel_size - 1) * dilation
        self.first = nn.Conv1d(in_features, filters, kernel_size, dilation=dilation)
        self.second = nn.Conv1d(filters, filters, kernel_size, dilation=dilation)
        self.shortcut = nn.Identity() if in_features == filters else nn.Conv1d(in_features, filters, 1)
        self.dropout = nn.Dropout(dropout)

    def forward(self, frames: Tensor) -> Tensor:
        hidden = frames
        for convolution in (self.first, self.second):
            hidden = self.dropout(convolution(functional.pad(hidden, (self.reach, 0))).relu())
        return (hidden + self.shortcut(frames)).relu()


class Tcn(nn.Module):
    """(batch, frames, in_features) to (batch, frames, filters): a residual block for each dilation.

    It is causal, so padding at the end of a batch changes no real frame.
    An output frame sees `receptive_field` frames: its own and those before it.
    """

    def __init__(
        self,
        in_features: int,
        filters: int,
        kernel_size: int = 2,
        dilations: Sequence[int] = (1, 2, 4, 8, 16, 32),
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.receptive_field = 1 + 2 * (kernel_size - 1) * sum(dilations)
        self.blocks = nn.Sequential(
            *(
                _ResidualBlock(filters if place else in_features, filters, kernel_size, dilation, dropout)
                for place, dilation in enumerate(dilations)
            )
        )

    def forward(self, frames: Tensor) -> Tensor:
        return self.blocks(frames.transpose(1, 2)).transpose(1, 2)
