"""Krishna's model from raw EEG straight to the waveform: two TCNs, each followed by upsampling."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.example import Example, Scale
from decoding.neural.batches import Batch
from decoding.neural.tcn import Tcn
from decoding.synthesis.regression import CausalOptions, CausalRegression
from studyio.errors import UserError

_WINDOW_S, _N_BANDS = 0.032, 16
# Of a band's power, as a share of the speech's mean power: what lies below counts as silence.
_FLOOR = 1e-4


class WaveformOptions(CausalOptions):
    filters: tuple[PositiveInt, PositiveInt] = (256, 32)
    # After the first TCN. The second upsampling makes up the rest of the way to target.audio_rate.
    upsample: int = Field(5, ge=1)
    # The paper's squared error on the samples, or on their log spectrogram, which leaves the phase free.
    loss: Literal["waveform", "spectrogram"] = "waveform"
    dropout: float = Field(0.2, ge=0, lt=1)
    kernel: int = Field(2, ge=1, le=64)
    dilations: tuple[PositiveInt, ...] = Field((1, 2, 4, 8, 16, 32), min_length=1)


class WaveformNetwork(nn.Module):
    """(batch, frames, channels) to (batch, frames, hop): the samples of sound within each sample of EEG."""

    def __init__(self, n_channels: int, hop: int, options: WaveformOptions) -> None:
        super().__init__()
        self.repeats = (options.upsample, hop // options.upsample)
        self.first = Tcn(n_channels, options.filters[0], options.kernel, options.dilations)
        self.dropout = nn.Dropout(options.dropout)
        self.second = Tcn(*options.filters, options.kernel, options.dilations)
        self.dense = nn.Linear(options.filters[1], 1)

    def forward(self, eeg: Tensor) -> Tensor:
        hidden = self.second(self.dropout(self.first(eeg).repeat_interleave(self.repeats[0], dim=1)))
        # The dense layer sees one sample at a time, so it gives the same before the last upsampling as after.
        return self.dense(hidden).repeat_interleave(self.repeats[1], dim=1).reshape(*eeg.shape[:2], -1)


def _log_spectrogram(samples: Tensor, n_fft: int) -> Tensor:
    """(frames, bands), each band the mean of several bins, whose power alone would be too noisy."""
    window = torch.hann_window(n_fft, device=samples.device)
    spectra = torch.stft(samples, n_fft, n_fft // 2, window=window, pad_mode="constant", return_complex=True)
    power = torch.view_as_real(spectra).square().sum(dim=-1).T / n_fft
    return (functional.adaptive_avg_pool1d(power, _N_BANDS) + _FLOOR).log()


class TcnWaveform(CausalRegression):
    method = "a temporal convolutional network"
    Options = WaveformOptions
    options: WaveformOptions
    targets = ("waveform",)

    def target_scale(self, train: Sequence[Example]) -> Scale:
        """One gain for all samples of a frame. Any other scale would be heard as a tone at the frame rate."""
        scale = super().target_scale(train)
        return Scale(np.zeros_like(scale.mean), np.full_like(scale.sd, scale.sd.mean()))

    def loss(self, batch: Batch) -> Tensor:
        if self.options.loss == "waveform":
            return super().loss(batch)
        n_fft = max(round(_WINDOW_S * self.shape.rate * self.shape.n_outputs), 2)
        errors = []
        for output, wanted, length in zip(
            self.frames(self.inputs(batch), batch.mask),
            self.wanted(batch),
            batch.lengths.tolist(),
            strict=True,
        ):
            ours, real = (_log_spectrogram(each[:length].flatten(), n_fft) for each in (output, wanted))
            errors.append(functional.mse_loss(ours, real))
        return torch.stack(errors).mean()

    def reach(self) -> tuple[int, int]:
        first, second = self.network.first.receptive_field, self.network.second.receptive_field
        return first + second // self.options.upsample, self.n_ahead

    def build(self) -> nn.Module:
        if (hop := self.shape.n_outputs) % self.options.upsample:
            raise UserError(
                f"Each frame of EEG has {hop} samples of sound, which options.upsample = {self.options.upsample} "
                "does not divide. Change it, or target.audio_rate."
            )
        return WaveformNetwork(self.n_inputs, hop, self.options)
