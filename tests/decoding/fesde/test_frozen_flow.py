from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal
from torch.distributions import Normal, kl_divergence

from decoding.data.example import Scale
from decoding.models.fesde.layers import time_mask
from decoding.models.fesde.losses import gaussian_kl
from decoding.models.fesde.posterior import Gaussian
from decoding.models.fesde.prenet import ConvolutionalPrenet
from decoding.models.fesde.surrogates import surrogates_of


def test_the_kl_is_that_of_torch_and_padding_adds_nothing():
    posterior, prior = (Gaussian(*0.5 * torch.randn(2, 2, 3, 7)) for _ in range(2))
    mask = time_mask(torch.tensor([7, 4]), 7)
    nats = kl_divergence(*(Normal(each.mean, each.log_sd.exp()) for each in (posterior, prior)))
    torch.testing.assert_close(
        gaussian_kl(posterior, prior, mask), (nats * mask).sum() / 11, rtol=1e-4, atol=0
    )


@pytest.mark.parametrize("n_frames", [9, 10, 11])
def test_padding_does_not_reach_the_convolutional_prenet(n_frames):
    prenet, embedding = ConvolutionalPrenet(4, 6, 8), torch.randn(1, 4, 20)
    alone = prenet(embedding[..., :n_frames], time_mask(torch.tensor([n_frames]), n_frames))
    padded = prenet(embedding, time_mask(torch.tensor([n_frames]), 20))
    torch.testing.assert_close(padded.mean[..., :n_frames], alone.mean, atol=1e-4, rtol=0)


def test_a_surrogate_has_its_subjects_response_and_new_noise_of_the_same_shape(examples):
    rng, scale, trials, levels, responses = (
        np.random.default_rng(0),
        Scale(np.full(2, 5), np.full(2, 3)),
        [],
        [],
        [],
    )
    for subject, sign in [("01", 1), ("02", -1)] * 6:
        levels.append(rng.standard_normal((1000, 1)).astype(np.float32))
        responses.append(sign * signal.lfilter([0] * 5 + [1, -0.5], 1, levels[-1], axis=0) * [1, 0])
        eeg = scale.undo(responses[-1] + rng.standard_normal((1000, 1)) * [0.5, -0.5])
        trial = replace(examples[0].trial, subject=subject)
        trials.append(replace(examples[0], trial=trial, unscaled_eeg=eeg, scale=scale))
    for surrogate in surrogates_of(trials, levels, 50.0):
        true, drawn = responses[trials.index(surrogate.example)], surrogate.draw().eeg
        assert np.corrcoef(surrogate.response[:, 0], true[:, 0])[0, 1] > 0.98
        noise, own = drawn - true, surrogate.example.eeg - true
        assert noise[:, 1].std() == pytest.approx(0.55, abs=0.1) and np.corrcoef(noise.T)[0, 1] < -0.7
        assert abs(np.corrcoef(noise[:, 1], own[:, 1])[0, 1]) < 0.2
