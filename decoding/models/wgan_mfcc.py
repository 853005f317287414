"""Krishna's Wasserstein GAN from EEG features to MFCCs. A gradient penalty or weight clipping bounds its critic."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from pydantic import Field
from torch import Tensor, nn

from decoding.synthesis.adversarial import Adversarial, AdversarialOptions, Judge
from studyio.errors import UserError


class WganOptions(AdversarialOptions):
    gradient_penalty: float = Field(10.0, ge=0)
    # The critic's weights are held within this much of zero, as in Arjovsky et al. (2017); 0 leaves them free.
    weight_clip: float = Field(0.0, ge=0)


@contextmanager
def _twice_differentiable() -> Iterator[None]:
    """cuDNN's LSTM has no second derivative."""
    was_enabled, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        yield
    finally:
        torch.backends.cudnn.enabled = was_enabled


def gradient_penalty(judge: Judge, real: Tensor, fake: Tensor) -> Tensor:
    """How far the critic's slope is from 1, at random points between real and generated speech."""
    if real.device.type == "mps":
        raise UserError(
            "On MPS, PyTorch lacks the LSTM's second derivative, which the WGAN needs. Use --device cpu."
        )
    share = torch.rand_like(real[:, :1, :1])
    between = (share * real + (1 - share) * fake).requires_grad_()
    with _twice_differentiable():
        (slope,) = torch.autograd.grad(judge(between).sum(), between, create_graph=True)
    return ((slope.flatten(1).norm(dim=1) - 1) ** 2).mean()


class WganMfcc(Adversarial):
    method = "a Wasserstein GAN"
    Options = WganOptions
    options: WganOptions

    def discriminator_loss(self, judge: Judge, real: Tensor, fake: Tensor) -> Tensor:
        distance = judge(real).mean() - judge(fake).mean()
        if not self.options.gradient_penalty:
            return -distance
        return self.options.gradient_penalty * gradient_penalty(judge, real, fake) - distance

    @torch.no_grad()
    def constrain(self, discriminator: nn.Module) -> None:
        if limit := self.options.weight_clip:
            for weights in discriminator.parameters():
                weights.clamp_(-limit, limit)

    def generator_loss(self, judged: Tensor) -> Tensor:
        return -judged.mean()
