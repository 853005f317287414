"""HiFi-GAN's discriminators as VITS uses them: one on the waveform, and one for each period."""

import math
from itertools import pairwise
from typing import NamedTuple

from torch import Tensor, nn
from torch.nn import functional

from decoding.models.fesde.layers import LEAKY_SLOPE, normed_conv
from decoding.models.fesde.options import DiscriminatorOptions

_GROUP = 4


class Judgement(NamedTuple):
    """`scores` are near 1 for what seems real. `features` has every layer's output."""

    scores: Tensor
    features: list[Tensor]


class Discriminator(nn.Module):
    """Judges each phase of a period by itself."""

    def __init__(self, period: int, layers: list[nn.Module], width: int) -> None:
        super().__init__()
        self._period = period
        self.layers, self.last = nn.ModuleList(layers), normed_conv(width, 1, 3)

    def forward(self, waveform: Tensor) -> Judgement:
        whole = functional.pad(waveform, (0, -waveform.shape[1] % self._period), "reflect")
        signal = whole.unflatten(1, (-1, self._period)).transpose(1, 2).flatten(0, 1)[:, None]
        features = []
        for layer in self.layers:
            features.append(signal := functional.leaky_relu(layer(signal), LEAKY_SLOPE))
        scores = self.last(signal)
        return Judgement(scores, [*features, scores])


def _widths(width: int, divisors: tuple[int, ...]) -> list[int]:
    return [max(width // divisor // _GROUP, 1) * _GROUP for divisor in divisors]


def _scale_layers(width: int) -> list[nn.Module]:
    widths = _widths(width, (64, 16, 4, 1, 1))
    grouped = [
        normed_conv(n_in, n_out, 41, stride=4, groups=math.gcd(n_in // _GROUP, n_out))
        for n_in, n_out in pairwise(widths)
    ]
    return [normed_conv(1, widths[0], 15), *grouped, normed_conv(width, width, 5)]


def _period_layers(width: int) -> list[nn.Module]:
    widths = [1, *_widths(width, (32, 8, 2, 1))]
    return [*(normed_conv(*pair, 5, stride=3) for pair in pairwise(widths)), normed_conv(width, width, 5)]


class Discriminators(nn.Module):
    def __init__(self, options: DiscriminatorOptions) -> None:
        super().__init__()
        width = options.width
        self.members = nn.ModuleList(
            [Discriminator(1, _scale_layers(width), width)]
            + [Discriminator(period, _period_layers(width), width) for period in options.periods]
        )

    def forward(self, waveform: Tensor) -> list[Judgement]:
        """`waveform` is (batch, samples)."""
        return [member(waveform) for member in self.members]
