"""FESDE's losses, unweighted. The mel loss is in `spectra`."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from decoding.models.fesde.discriminators import Judgement
from decoding.models.fesde.posterior import Gaussian
from decoding.neural.shares import batch_sum


def cosine_loss(eeg: Tensor, rebuilt: Tensor) -> Tensor:
    """One less the mean cosine over time of each channel. Padding is zero in both, and adds nothing."""
    return 1 - functional.cosine_similarity(eeg, rebuilt, dim=2).mean()


def kl_loss(flowed: Tensor, posterior: Gaussian, prior: Gaussian, mask: Tensor) -> Tensor:
    """Nats a frame, estimated from one draw of the posterior that has gone through the flow."""
    distance = (flowed - prior.mean) * (-prior.log_sd).exp()
    nats = (prior.log_sd - posterior.log_sd - 0.5 + 0.5 * distance**2) * mask
    return batch_sum(nats.sum()) / batch_sum(mask.sum())


def gaussian_kl(posterior: Gaussian, prior: Gaussian, mask: Tensor) -> Tensor:
    """The mean of `kl_loss` over all draws, where no flow lies between the two."""
    spread = 0.5 * (2 * (posterior.log_sd - prior.log_sd)).exp() * mask
    return kl_loss(posterior.mean, posterior, prior, mask) + batch_sum(spread.sum()) / batch_sum(mask.sum())


def discriminator_loss(real: Sequence[Judgement], generated: Sequence[Judgement]) -> Tensor:
    return adversarial_loss(real) + torch.stack([(each.scores**2).mean() for each in generated]).sum()


def adversarial_loss(judgements: Sequence[Judgement]) -> Tensor:
    """Least squares: how far the scores are from 'real'."""
    return torch.stack([((1 - each.scores) ** 2).mean() for each in judgements]).sum()


def feature_matching_loss(real: Sequence[Judgement], generated: Sequence[Judgement]) -> Tensor:
    distances = [
        functional.l1_loss(found, wanted.detach())
        for of_real, of_generated in zip(real, generated, strict=True)
        for wanted, found in zip(of_real.features, of_generated.features, strict=True)
    ]
    return torch.stack(distances).sum()
