"""The speech encoder: from a linear spectrogram to a distribution of the speech embedding."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from decoding.models.fesde.options import SpeechOptions
from decoding.models.fesde.wavenet import WaveNet

# Brings the logarithm of speech at the module's level to about zero mean and unit SD.
_LOG_MEAN, _LOG_SD = -3.0, 2.5


class Gaussian(NamedTuple):
    """Each is (batch, latent, frames)."""

    mean: Tensor
    log_sd: Tensor

    def draw(self) -> Tensor:
        return self.mean + torch.randn_like(self.mean) * self.log_sd.exp()


def log_input(spectrogram: Tensor) -> Tensor:
    return (spectrogram.log() - _LOG_MEAN) / _LOG_SD


class PosteriorEncoder(nn.Module):
    def __init__(self, options: SpeechOptions) -> None:
        super().__init__()
        self._log_input = options.log_input
        self.pre = nn.Conv1d(options.n_fft // 2 + 1, options.encoder_width, 1)
        self.enc = WaveNet(options.encoder_width, options.encoder_layers)
        self.proj = nn.Conv1d(options.encoder_width, 2 * options.latent, 1)

    def forward(self, spectrogram: Tensor, mask: Tensor) -> Gaussian:
        if self._log_input:
            spectrogram = log_input(spectrogram.masked_fill(~mask, 1.0))
        return Gaussian(*(self.proj(self.enc(self.pre(spectrogram), mask)) * mask).chunk(2, dim=1))
