import librosa
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal
from torch.nn.utils.rnn import pad_sequence

from decoding.models.fesde.discriminators import Judgement
from decoding.models.fesde.eeg_module import EegModule, embedding_at
from decoding.models.fesde.flow import Flow
from decoding.models.fesde.layers import time_mask
from decoding.models.fesde.losses import (
    adversarial_loss,
    cosine_loss,
    discriminator_loss,
    feature_matching_loss,
    kl_loss,
)
from decoding.models.fesde.network import Network, in_windows
from decoding.models.fesde.options import EegOptions, FesdeOptions, FlowOptions, PrenetOptions, SpeechOptions
from decoding.models.fesde.posterior import Gaussian
from decoding.models.fesde.prenet import RelativeAttention
from decoding.models.fesde.s4 import StateSpace
from decoding.models.fesde.spectra import Spectra
from decoding.recipe import load_recipe


def stirred(module):
    """A new flow shifts nothing, and would pass any test."""
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += 0.2 * torch.randn_like(parameter)
    return module.eval().requires_grad_(False)


@pytest.fixture
def network(tiny):
    return stirred(Network(FesdeOptions(**load_recipe("fesde", overrides=tiny).options), 3, 200.0))


@pytest.mark.parametrize("n_steps", [1, 2, 16, 301])
def test_the_s4_convolution_equals_its_recurrence(n_steps):
    layer, inputs = stirred(StateSpace(3, 64)), torch.randn(1, 3, n_steps)
    for channel, found in enumerate(layer(inputs)[0]):
        # The real system of each conjugate pair, sampled and then run step by step by SciPy.
        pairs = zip(layer.log_damping[channel].exp().tolist(), layer.frequency[channel].tolist(), strict=True)
        a = linalg.block_diag(*([[-damping, -turn], [turn, -damping]] for damping, turn in pairs))
        b, c = np.tile([[1.0], [0.0]], (32, 1)), (layer.readout[channel].numpy() * [2, -2]).reshape(1, -1)
        a, b, *_ = signal.cont2discrete((a, b, c, [[0.0]]), layer.log_step[channel].exp().item(), "zoh")
        system = (a, b, c @ a, c @ b + layer.feedthrough[channel].item(), 1)
        expected = signal.dlsim(system, inputs[0, channel, :, None].numpy())[1][:, 0]
        np.testing.assert_allclose(found, expected, atol=1e-4)


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(1, 5), st.integers(1, 30))
def test_the_flow_inverts(half, couplings, n_frames):
    flow = stirred(Flow(2 * half, FlowOptions(couplings=couplings, width=8, layers=2)))
    mask = time_mask(torch.tensor([n_frames, n_frames // 2]), n_frames)
    embedding = torch.randn(2, 2 * half, n_frames) * mask
    flowed = flow(embedding, mask)
    assert not torch.allclose(flowed, embedding) and not torch.allclose(flowed, embedding.flip(1))
    torch.testing.assert_close(flow.inverse(flowed, mask), embedding, atol=1e-5, rtol=0)


def test_the_flow_keeps_volume_as_the_kl_loss_assumes():
    flow, mask = stirred(Flow(4, FlowOptions(width=8, layers=2))), torch.ones(1, 1, 5)
    jacobian = torch.autograd.functional.jacobian(lambda z: flow(z, mask), torch.randn(1, 4, 5))
    assert jacobian.reshape(20, 20).det().abs() == pytest.approx(1, abs=1e-4)


def test_attention_equals_its_formula():
    attention = stirred(RelativeAttention(PrenetOptions(width=6, heads=2, window=2)))
    frames = torch.randn(7, 6)
    queries, keys, values = attention.inputs(frames).reshape(7, 3, 2, 3).unbind(1)
    expected = torch.zeros(7, 2, 3)
    for i in range(7):
        key_terms, value_terms = (
            torch.stack([table[j - i + 2] if abs(j - i) <= 2 else torch.zeros(3) for j in range(7)])
            for table in (attention.offset_keys, attention.offset_values)
        )
        for head in range(2):
            weights = ((keys[:, head] + key_terms) @ queries[i, head] / 3**0.5).softmax(0)
            expected[i, head] = weights @ (values[:, head] + value_terms)
    found = attention(frames.T[None], torch.ones(1, 1, 7, dtype=torch.bool))[0].T
    torch.testing.assert_close(found, attention.output(expected.flatten(1)))


@pytest.mark.parametrize("length", [39, 40, 41])
def test_padding_changes_no_result(network, length):
    trials = [torch.randn(length, 3), torch.randn(130, 3)]
    waveforms = [torch.randn(network.n_frames(len(trial)) * 256) for trial in trials]

    def of_the_first(n):
        eeg = pad_sequence(trials[:n], batch_first=True).transpose(1, 2)
        n_samples = torch.tensor([length, 130][:n])
        embedding = network.eeg.encode(eeg, n_samples)
        posterior, mask = network.posterior(waveforms[:n])
        rebuilt, prior = network.eeg.decode(embedding, n_samples), network.prior(embedding, n_samples, mask)
        assert rebuilt.shape == eeg.shape
        return [
            each[0] for each in (embedding, rebuilt, *prior, *posterior, network.flow(posterior.mean, mask))
        ]

    for alone, in_batch in zip(of_the_first(1), of_the_first(2), strict=True):
        torch.testing.assert_close(in_batch[:, : alone.shape[1]], alone, atol=1e-4, rtol=1e-4)
        assert not in_batch[:, alone.shape[1] :].any()


def test_the_embedding_is_read_at_the_time_that_it_was_made_of():
    module = EegModule(1, EegOptions(width=8, dropout=0))
    module.s4 = torch.nn.Identity()
    eeg, n_samples = torch.randn(1, 1, 90, requires_grad=True), torch.tensor([90])
    embedding_at(module.encode(eeg, n_samples), n_samples, torch.tensor([41.5])).square().sum().backward()
    assert eeg.grad[0, 0].nonzero().float().mean() == 41.5


def test_the_mel_spectrogram_equals_librosas():
    sound = np.random.default_rng(0).normal(0, 0.1, 20 * 256).astype(np.float32)
    expected = librosa.feature.melspectrogram(
        y=np.pad(sound, 384, "reflect"),
        sr=22050,
        n_fft=1024,
        hop_length=256,
        center=False,
        n_mels=80,
        power=1,
    )
    found = Spectra(SpeechOptions()).log_mel(torch.tensor(sound)[None])[0]
    np.testing.assert_allclose(found, np.log(expected), atol=1e-3)


def test_the_kl_loss_estimates_the_divergence_of_each_real_frame():
    posterior, prior = (Gaussian(*(0.5 * torch.randn(2, 1, 3, 1)).expand(2, 1, 3, 80_000)) for _ in range(2))
    mask = time_mask(torch.tensor([60_000]), 80_000)
    normals = [
        torch.distributions.Normal(g.mean[0, :, 0], g.log_sd[0, :, 0].exp()) for g in (posterior, prior)
    ]
    found = kl_loss(posterior.draw() + 100 * ~mask, posterior, prior, mask)
    assert found == pytest.approx(torch.distributions.kl_divergence(*normals).sum().item(), rel=0.02)


def test_the_other_losses_on_known_values():
    eeg = torch.tensor([[[1.0, 0.0], [1.0, 1.0]]])
    assert cosine_loss(eeg, torch.tensor([[[5.0, 0.0], [1.0, -1.0]]])) == pytest.approx(0.5)
    real, generated = ([Judgement(s := torch.full((2, 3), v), [s, 2 * s])] * 2 for v in (0.8, 0.3))
    assert discriminator_loss(real, generated) == pytest.approx(2 * (0.2**2 + 0.3**2))
    assert adversarial_loss(generated) == pytest.approx(2 * 0.7**2)
    assert feature_matching_loss(real, generated) == pytest.approx(2 * (0.5 + 1.0))


@given(st.integers(1, 200), st.integers(4, 50))
def test_windows_cover_every_frame_once(n_frames, window):
    def compute(start, stop):
        assert stop - start == min(window, n_frames)
        return torch.arange(2 * start, 2 * stop)

    assert in_windows(compute, n_frames, window, window // 4).tolist() == list(range(2 * n_frames))


def test_long_eeg_is_spoken_without_a_seam(network, monkeypatch):
    eeg = torch.randn(3, 2000)
    in_windows = network.speak(eeg)
    monkeypatch.setattr("decoding.models.fesde.network._SYNTHESIS_FRAMES", 10**6)
    assert len(in_windows) == 160_000
    torch.testing.assert_close(in_windows, network.speak(eeg), atol=1e-4, rtol=0)
