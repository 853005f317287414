"""The whole network: the speech module, with the EEG module and the connector in front of it."""

import math
from collections.abc import Callable, Iterator, Sequence
from collections.abc import Generator as Steps

import torch
from torch import Tensor

from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.eeg_module import EegModule, embedding_at
from decoding.models.fesde.flow import Flow
from decoding.models.fesde.losses import cosine_loss, gaussian_kl, kl_loss
from decoding.models.fesde.options import FesdeOptions
from decoding.models.fesde.posterior import Gaussian
from decoding.models.fesde.prenet import ConvolutionalPrenet, Prenet
from decoding.models.fesde.speech_module import SpeechModule

# The context is more than the flow and the generator reach at the published size, so no seam can be heard.
_SYNTHESIS_FRAMES, _SYNTHESIS_CONTEXT = 512, 64


class Network(SpeechModule):
    components: Tensor | None

    def __init__(self, options: FesdeOptions, n_channels: int, sfreq: float) -> None:
        super().__init__(options)
        self._sfreq = sfreq
        self.flow = Flow(options.speech.latent, options.flow)
        ours, sizes = options.for_frozen_flow, (options.eeg.width, options.speech.latent)
        self.prenet = (
            ConvolutionalPrenet(*sizes, ours.convolution_width)
            if ours.convolution_width
            else Prenet(*sizes, options.prenet)
        )
        n_components = min(ours.components, n_channels)
        self.register_buffer("components", torch.zeros(n_channels, n_components) if n_components else None)
        self.eeg = EegModule(n_components or n_channels, options.eeg)

    def eeg_input(self, eeg: Tensor) -> Tensor:
        """What the EEG module takes of (samples, channels): (channels or components, samples)."""
        return (eeg if self.components is None else eeg @ self.components).T

    def n_frames(self, n_samples: int) -> int:
        """Frames of speech that cover so many samples of EEG: never less than a segment."""
        covering = math.ceil(n_samples / self._sfreq * self.options.speech.frame_rate)
        return max(covering, self.options.segment_frames)

    def prior(self, embedding: Tensor, n_samples: Tensor, mask: Tensor) -> Gaussian:
        times_s = (torch.arange(mask.shape[2], device=mask.device) + 0.5) / self.options.speech.frame_rate
        samples = (times_s + self.options.eeg_delay_s) * self._sfreq
        # The gradient stop: nothing that is learnt about speech changes the EEG module.
        return self.prenet(embedding_at(embedding.detach(), n_samples, samples), mask)

    def losses(
        self,
        eeg: Tensor,
        n_samples: Tensor,
        waveforms: Sequence[Tensor],
        discriminators: Discriminators | None,
    ) -> Iterator[tuple[str, Tensor]]:
        """The losses of one step of joint training. A frozen module has none of its own."""
        embedding = yield from self._embedding(eeg, n_samples)
        posterior, mask = self.posterior(waveforms)
        drawn = posterior.draw()
        kl = kl_loss(self.flow(drawn, mask), posterior, self.prior(embedding, n_samples, mask), mask)
        total = self.options.losses.kl * kl
        if not self.options.freezes_speech:
            yield "kl", kl
            total = total + (yield from self.waveform_losses(drawn, waveforms, discriminators))
        yield "speech", total

    def prenet_losses(
        self, eeg: Tensor, n_samples: Tensor, flowed: Gaussian, mask: Tensor
    ) -> Iterator[tuple[str, Tensor]]:
        """The same where the flow is frozen too, and the posterior has been through it already."""
        embedding = yield from self._embedding(eeg, n_samples)
        # A draw would only add noise to the gradient: the posterior's spread has its known share.
        prior = self.prior(embedding, n_samples, mask)
        kl = gaussian_kl(flowed, prior, mask)
        yield "speech", self.options.losses.kl * kl

    def _embedding(self, eeg: Tensor, n_samples: Tensor) -> Steps[tuple[str, Tensor], None, Tensor]:
        if self.options.pretrains_eeg:
            self.eeg.eval()
        embedding = self.eeg.encode(eeg, n_samples)
        if not self.options.pretrains_eeg:
            yield "eeg", cosine_loss(eeg, self.eeg.decode(embedding, n_samples, eeg.shape[2]))
        return embedding

    def speak(self, eeg: Tensor) -> Tensor:
        """The waveform of (channels, samples) of any length. The same EEG gives the same sound."""
        speech = self.options.speech
        samples_per_frame, n_frames = self._sfreq / speech.frame_rate, self.n_frames(eeg.shape[1])

        def everywhere(n_steps: int) -> Tensor:
            return torch.ones(1, 1, n_steps, dtype=torch.bool, device=eeg.device)

        def prior(start: int, stop: int) -> Tensor:
            window = eeg[None, :, round(start * samples_per_frame) : round(stop * samples_per_frame)]
            n_samples = torch.tensor([window.shape[2]], device=eeg.device)
            return torch.cat(
                self.prior(self.eeg.encode(window, n_samples), n_samples, everywhere(stop - start))
            )

        def waveform(start: int, stop: int) -> Tensor:
            return self.dec(self.flow.inverse(drawn[None, :, start:stop], everywhere(stop - start)))[0]

        window = round(self.options.window_s * speech.frame_rate)
        mean, log_sd = in_windows(prior, n_frames, window, window // 4)
        noise = torch.randn(mean.shape, generator=torch.Generator().manual_seed(0)).to(eeg.device)
        drawn = mean + self.options.noise_scale * noise * log_sd.exp()
        return in_windows(waveform, n_frames, _SYNTHESIS_FRAMES, _SYNTHESIS_CONTEXT)


def in_windows(compute: Callable[[int, int], Tensor], n_frames: int, window: int, context: int) -> Tensor:
    """Joins `compute(start, stop)` in time, over windows that overlap. Only their middles are kept."""
    pieces, done = [], 0
    while done < n_frames:
        start = max(min(done - context, n_frames - window), 0)
        stop = min(start + window, n_frames)
        end = stop if stop == n_frames else stop - context
        piece = compute(start, stop)
        per_frame = piece.shape[-1] // (stop - start)
        pieces.append(piece[..., (done - start) * per_frame : (end - start) * per_frame])
        done = end
    return torch.cat(pieces, dim=-1)
