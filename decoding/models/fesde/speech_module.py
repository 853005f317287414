"""The speech module: VITS's posterior encoder and generator, with the losses that train them."""

from collections.abc import Generator as Steps
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.generator import Generator
from decoding.models.fesde.layers import time_mask
from decoding.models.fesde.losses import adversarial_loss, discriminator_loss, feature_matching_loss
from decoding.models.fesde.options import FesdeOptions
from decoding.models.fesde.posterior import Gaussian, PosteriorEncoder
from decoding.models.fesde.spectra import Spectra
from decoding.neural.shares import own_rows


class SpeechModule(nn.Module):
    """Its parts have the names that they have in VITS. A waveform is (frames * hop,).

    Under torchrun, `waveforms` are those of the whole batch, and all other tensors are this process's rows.
    """

    def __init__(self, options: FesdeOptions) -> None:
        super().__init__()
        self.options = options
        self.enc_q, self.dec = PosteriorEncoder(options.speech), Generator(options.speech)
        self.spectra = Spectra(options.speech)

    def speech_parts(self) -> nn.ModuleDict:
        return nn.ModuleDict({"enc_q": self.enc_q, "dec": self.dec})

    def posterior(self, waveforms: Sequence[Tensor]) -> tuple[Gaussian, Tensor]:
        """The distribution of the speech embedding, and its mask."""
        spectrograms = [self.spectra.linear(each[None])[0].T for each in waveforms[own_rows(len(waveforms))]]
        n_frames = torch.tensor([len(each) for each in spectrograms], device=waveforms[0].device)
        longest = max(map(len, waveforms)) // self.options.speech.hop
        frames, mask = pad_sequence(spectrograms, batch_first=True), time_mask(n_frames, longest)
        frames = functional.pad(frames, (0, 0, 0, longest - frames.shape[1]))
        return self.enc_q(frames.transpose(1, 2), mask), mask

    def waveform_losses(
        self, embedding: Tensor, waveforms: Sequence[Tensor], discriminators: Discriminators | None
    ) -> Steps[tuple[str, Tensor], None, Tensor]:
        """Yields each loss on a random segment of each waveform, and returns the generator's weighted sum.

        The discriminators' loss comes first, so that they take their step before they judge the generator.
        """
        hop, length, weights = self.options.speech.hop, self.options.segment_frames, self.options.losses
        starts = [int(torch.randint(len(waveform) // hop - length + 1, ())) for waveform in waveforms]
        rows = own_rows(len(waveforms))
        waveforms, starts = waveforms[rows], starts[rows]
        real = torch.stack(
            [w[at * hop : (at + length) * hop] for w, at in zip(waveforms, starts, strict=True)]
        )
        generated = self.dec(
            torch.stack([e[:, at : at + length] for e, at in zip(embedding, starts, strict=True)])
        )
        losses = {"mel": self.spectra.mel_distance(real, generated)}
        if discriminators is not None:
            yield (
                "discriminators",
                discriminator_loss(discriminators(real), discriminators(generated.detach())),
            )
            with torch.no_grad():
                of_real = discriminators(real)
            of_generated = discriminators(generated)
            losses["adversarial"] = adversarial_loss(of_generated)
            losses["feature_matching"] = feature_matching_loss(of_real, of_generated)
        yield from losses.items()
        return torch.stack([getattr(weights, name) * loss for name, loss in losses.items()]).sum()
