"""The speech decoder: HiFi-GAN's generator."""

import torch
from torch import Tensor, nn
from torch.nn.functional import leaky_relu

from decoding.models.fesde.layers import LEAKY_SLOPE, NormedConv, normed_conv
from decoding.models.fesde.options import SpeechOptions

_EDGE_KERNEL = 7
_LAST_SLOPE = 0.01


class ResidualBlock(nn.Module):
    def __init__(self, width: int, kernel: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.convs1 = nn.ModuleList(normed_conv(width, width, kernel, dilation=each) for each in dilations)
        self.convs2 = nn.ModuleList(normed_conv(width, width, kernel) for _ in dilations)

    def forward(self, signal: Tensor) -> Tensor:
        for dilated, plain in zip(self.convs1, self.convs2, strict=True):
            signal = signal + plain(leaky_relu(dilated(leaky_relu(signal, LEAKY_SLOPE)), LEAKY_SLOPE))
        return signal


class LightResidualBlock(nn.Module):
    def __init__(self, width: int, kernel: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.convs = nn.ModuleList(normed_conv(width, width, kernel, dilation=each) for each in dilations)

    def forward(self, signal: Tensor) -> Tensor:
        for dilated in self.convs:
            signal = signal + dilated(leaky_relu(signal, LEAKY_SLOPE))
        return signal


class Generator(nn.Module):
    def __init__(self, options: SpeechOptions) -> None:
        super().__init__()
        width = options.generator_width
        self.conv_pre = nn.Conv1d(options.latent, width, _EDGE_KERNEL, padding="same")
        self.ups, self.resblocks = nn.ModuleList(), nn.ModuleList()
        for factor in options.upsampling:
            self.ups.append(
                NormedConv(nn.ConvTranspose1d(width, width // 2, 2 * factor, factor, factor // 2))
            )
            width //= 2
            self.resblocks.extend(
                LightResidualBlock(width, size, light[place])
                if (light := options.light_dilations)
                else ResidualBlock(width, size, options.dilations)
                for place, size in enumerate(options.kernels)
            )
        self.conv_post = nn.Conv1d(width, 1, _EDGE_KERNEL, padding="same", bias=False)

    def forward(self, embedding: Tensor) -> Tensor:
        """(batch, frames * hop) samples of (batch, latent, frames)."""
        signal, n_blocks = self.conv_pre(embedding), len(self.resblocks) // len(self.ups)
        for level, upsample in enumerate(self.ups):
            signal = upsample(leaky_relu(signal, LEAKY_SLOPE))
            first, *others = (self.resblocks[level * n_blocks + index](signal) for index in range(n_blocks))
            signal = sum(others, first) / n_blocks
        return torch.tanh(self.conv_post(leaky_relu(signal, _LAST_SLOPE)))[:, 0]
