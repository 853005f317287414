"""Made-up training trials, which are ours. Ten trials of a word teach a network little but their own noise.

A training recording is replayed at a random speaking rate. A linear response function, fitted on the training trials,
turns its loudness into EEG, and a trial's background is added with its phases shuffled.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from decoding.models.ets.response import Response

_PACE_LASTS_S = 0.125
# SDs of the logarithms of a segment's speaking rate, of a whole trial's, and of the response's size.
_PACE_SPREAD, _TEMPO_SPREAD, _SIZE_SPREAD = 0.18, 0.1, 0.1
# Of each recording, and of all together.
_REPLAYS, _MOST_SAMPLES = 30, 750_000
# Silent frames are drawn this much less often than others: there is little to learn from them.
_SILENT_WEIGHT = 0.2


@dataclass(frozen=True)
class Surrogates:
    """Trials end to end, each (samples, columns). Any segment of `backgrounds` may be added to one of `responses`."""

    speech: Tensor
    responses: Tensor
    backgrounds: Tensor
    # Running sum of each sample's chance to be drawn.
    chances: Tensor

    @classmethod
    def make(
        cls,
        speech: Sequence[Tensor],
        levels: Sequence[Tensor],
        response: Response,
        backgrounds: Sequence[Tensor],
    ) -> "Surrogates":
        """From each training trial's speech, its loudness, and its imagined phase less the response."""
        n_samples = min(map(len, backgrounds))
        n_trials = min(_REPLAYS * len(speech), math.ceil(_MOST_SAMPLES / n_samples))
        places = _replays(torch.tensor([len(level) for level in levels]), n_trials, n_samples, response.rate)
        responses = response.to(torch.cat(list(levels))[places])
        responses -= responses.mean(dim=1, keepdim=True)
        responses *= (_SIZE_SPREAD * torch.randn(n_trials, 1, 1)).exp()
        noise = _phase_shuffled(torch.stack([each[:n_samples] for each in backgrounds]), n_trials)
        replayed = torch.cat(list(speech))[places.flatten()]
        power = replayed.square().sum(dim=1)
        chances = torch.where(power > 0.1 * power.mean(), 1.0, _SILENT_WEIGHT).double().cumsum(dim=0)
        return cls(replayed, responses.flatten(0, 1), noise.flatten(0, 1), chances)

    def draw(self, n_frames: int) -> tuple[Tensor, Tensor]:
        """For each frame, a sample of the speech and its response, and an unrelated one of the backgrounds."""
        drawn = torch.searchsorted(self.chances, self.chances[-1] * torch.rand(n_frames).double())
        return drawn, torch.randint(len(self.backgrounds), (n_frames,))


def _replays(lengths: Tensor, n_trials: int, n_samples: int, rate: float) -> Tensor:
    """(trials, samples) of places in recordings that lie end to end. Each row runs through one, at random paces."""
    n_paces = math.ceil(n_samples / rate / _PACE_LASTS_S)
    paces = _PACE_SPREAD * torch.randn(n_trials, 1, n_paces) + _TEMPO_SPREAD * torch.randn(n_trials, 1, 1)
    places = interpolate(paces.exp(), n_samples, mode="nearest")[:, 0].cumsum(dim=1).long()
    chosen = torch.randperm(n_trials)[:, None] % len(lengths)
    return places.minimum(lengths[chosen] - 1) + (lengths.cumsum(dim=0) - lengths)[chosen]


def _phase_shuffled(trials: Tensor, n_trials: int) -> Tensor:
    """All columns turn alike, so the spectra and cross-spectra of (trials, samples, columns) are kept."""
    spectra = torch.fft.rfft(trials, dim=1)[torch.randint(len(trials), (n_trials,))]
    turns = torch.polar(torch.ones(()), 2 * torch.pi * torch.rand(*spectra.shape[:2], 1))
    return torch.fft.irfft(spectra * turns, trials.shape[1], dim=1)
