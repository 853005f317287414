"""Spectrograms that pass a gradient. Frame i is centred on the middle of hop i, and the ends are mirrored."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from decoding.models.fesde.options import SpeechOptions

# Keeps the gradient of a magnitude finite in silence.
_LEAST_POWER = 1e-6


class Spectra(nn.Module):
    """Waveforms are (batch, frames * hop), and spectrograms (batch, bins, frames)."""

    window: Tensor
    filters: Tensor

    def __init__(self, options: SpeechOptions) -> None:
        super().__init__()
        self._options = options
        self.register_buffer("window", torch.hann_window(options.n_fft), persistent=False)
        self.register_buffer("filters", torch.tensor(options.mel.mel_filters()), persistent=False)

    def linear(self, waveform: Tensor) -> Tensor:
        n_fft, hop = self._options.n_fft, self._options.hop
        mirrored = functional.pad(waveform, ((n_fft - hop) // 2,) * 2, "reflect")
        spectrum = torch.stft(mirrored, n_fft, hop, window=self.window, center=False, return_complex=True)
        return (spectrum.real**2 + spectrum.imag**2 + _LEAST_POWER).sqrt()

    def log_mel(self, waveform: Tensor) -> Tensor:
        return (self.filters @ self.linear(waveform)).clamp(min=self._options.floor).log()

    def mel_distance(self, real: Tensor, generated: Tensor) -> Tensor:
        return functional.l1_loss(self.log_mel(generated), self.log_mel(real))
