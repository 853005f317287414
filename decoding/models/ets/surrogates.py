"""Made-up training trials, which are ours. Ten trials of a word teach a network little but their own noise.

A training recording is replayed at a random pace. A linear response function, fitted on the training trials,
turns it into EEG, and a trial's background is added with its phases shuffled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import conv1d, interpolate, pad

from decoding.models.ets.coding import RESPONSE_S, RESPONSE_STEP_S, shrunk
from decoding.models.ets.pairing import Pair

_RIDGE, _N_PACES = 0.01, 10
# SDs of the logarithms of pace and of the response's size.
_PACE_SPREAD, _SIZE_SPREAD = 0.2, 0.15


@dataclass(frozen=True)
class Surrogates:
    """`response` is (EEG columns, speech columns, lags) and `backgrounds` is (trials, frequencies, EEG columns)."""

    response: Tensor
    backgrounds: Tensor
    n_samples: int
    rate: float
    pairs: Sequence[Pair]

    @classmethod
    def fit(cls, pairs: Sequence[Pair], rate: float) -> "Surrogates":
        """The response is shared by both phases but for its size, which the imagined phase decides."""
        overt = _centred([_lagged(pair.speech, rate) for pair in pairs])
        imagined = _centred([_lagged(pair.speech[pair.warp], rate) for pair in pairs])
        overt_eeg, imagined_eeg = _centred([p.overt for p in pairs]), _centred([p.imagined for p in pairs])
        expected = imagined @ _ridge(overt, overt_eeg)
        size = (expected * imagined_eeg).sum() / expected.square().sum().clamp(min=1e-12)
        weights = size * _ridge(torch.cat([overt, size * imagined]), torch.cat([overt_eeg, imagined_eeg]))
        n_samples = min(map(len, pairs))
        residuals = (imagined_eeg - imagined @ weights).split([len(pair) for pair in pairs])
        backgrounds = torch.fft.rfft(torch.stack([residual[:n_samples] for residual in residuals]), dim=1)
        response = weights.T.reshape(weights.shape[1], pairs[0].speech.shape[1], -1)
        return cls(response, backgrounds, n_samples, rate, pairs)

    def draw(self, n_trials: int) -> tuple[Tensor, Tensor]:
        """EEG and speech, each (trials, samples, columns)."""
        pairs = [self.pairs[index] for index in torch.randint(len(self.pairs), (n_trials,))]
        paces = interpolate(torch.randn(n_trials, 1, _N_PACES), self.n_samples, mode="nearest")[:, 0]
        places = (_PACE_SPREAD * paces).exp().cumsum(dim=1).long()
        speech = torch.stack(
            [
                pair.speech[own.clamp(max=len(pair.speech) - 1)]
                for pair, own in zip(pairs, places, strict=True)
            ]
        )
        before, after, step = _reach(self.rate)
        response = conv1d(pad(speech.mT, (before, after)), self.response, dilation=step).mT
        response = response * (_SIZE_SPREAD * torch.randn(n_trials, 1, 1)).exp()
        spectra = self.backgrounds[torch.randint(len(self.backgrounds), (n_trials,))]
        turns = torch.exp(2j * torch.pi * torch.rand(*spectra.shape[:2], 1))
        background = torch.fft.irfft(spectra * turns, self.n_samples, dim=1)
        return (response - response.mean(dim=1, keepdim=True) + background).clamp(-1, 1), speech


def _reach(rate: float) -> tuple[int, int, int]:
    """Samples of speech before and after an EEG sample that shape it, and the step between them."""
    step = max(round(RESPONSE_STEP_S * rate), 1)
    return step * round(RESPONSE_S[1] * rate / step), step * round(-RESPONSE_S[0] * rate / step), step


def _lagged(speech: Tensor, rate: float) -> Tensor:
    before, after, step = _reach(rate)
    return pad(speech, (0, 0, before, after)).unfold(0, before + after + 1, 1)[..., ::step].flatten(1)


def _centred(trials: Sequence[Tensor]) -> Tensor:
    return torch.cat([trial - trial.mean(dim=0) for trial in trials])


def _ridge(inputs: Tensor, outputs: Tensor) -> Tensor:
    covariance = shrunk((inputs.T @ inputs).double().numpy(), _RIDGE)
    return torch.tensor(np.linalg.solve(covariance, (inputs.T @ outputs).numpy()), dtype=torch.float32)
