"""The neural baseline of match-mismatch: dilated convolutions of EEG and speech, compared by their cosines."""

from collections.abc import Sequence

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.candidates import CandidateOptions
from decoding.data.example import Example, fit_scale
from decoding.models.match_mismatch.matcher import CandidateMatcher
from decoding.neural.batches import Batch
from decoding.neural.matcher import NeuralMatcher


class DilatedOptions(CandidateOptions):
    spatial_filters: int = Field(8, ge=1, le=1024)
    filters: int = Field(16, ge=1, le=1024)
    # Layer n has the dilation kernel ** n.
    layers: int = Field(3, ge=1, le=6)
    kernel: int = Field(3, ge=2, le=9)


def _dilated(n_inputs: int, options: DilatedOptions) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for depth in range(options.layers):
        width = options.filters if depth else n_inputs
        dilation = options.kernel**depth
        layers += [
            nn.Conv1d(width, options.filters, options.kernel, padding="same", dilation=dilation),
            nn.ReLU(),
        ]
    return layers


class DilatedNetwork(nn.Module):
    """Both branches take and give (batch, features, frames)."""

    def __init__(self, n_channels: int, n_speech_features: int, options: DilatedOptions) -> None:
        super().__init__()
        spatial = nn.Conv1d(n_channels, options.spatial_filters, 1)
        self.eeg = nn.Sequential(spatial, *_dilated(options.spatial_filters, options))
        self.speech = nn.Sequential(*_dilated(n_speech_features, options))
        # The weight of the cosine of each EEG filter with each speech filter.
        self.cosine_weights = nn.Parameter(torch.eye(options.filters))

    def similarities(self, eeg: Tensor, speech: Tensor) -> Tensor:
        """(windows, candidates) of (windows, frames, filters) and (windows, candidates, frames, filters)."""
        eeg, speech = (
            functional.normalize(x - x.mean(-2, keepdim=True), dim=-2, eps=1e-4) for x in (eeg, speech)
        )
        return torch.einsum("wtf,wctf->wc", eeg @ self.cosine_weights, speech)


class MatchMismatchDilated(NeuralMatcher, CandidateMatcher):
    method = "a dilated convolutional network"
    Options = DilatedOptions
    options: DilatedOptions

    def study(self, train: Sequence[Example]) -> None:
        scale = fit_scale([example.speech for example in train])
        self.facts |= {"speech_mean": scale.mean.tolist(), "speech_sd": scale.sd.tolist()}

    def build(self) -> nn.Module:
        return DilatedNetwork(self.shape.n_features, self.shape.n_outputs, self.options)

    def speech_input(self, speech: np.ndarray) -> np.ndarray:
        return ((speech - self.facts["speech_mean"]) / self.facts["speech_sd"]).astype(np.float32)

    def loss(self, batch: Batch) -> Tensor:
        speech, matches, imposters = self.candidates(batch)
        pairs = self.network.speech(speech.mT).mT[torch.stack([matches, imposters], dim=1)]
        similarities = self.network.similarities(self.network.eeg(batch.eeg.mT).mT, pairs)
        return functional.cross_entropy(similarities, torch.zeros_like(matches))

    def infer(self, eeg: Tensor) -> Tensor:
        return self.network.eeg(eeg.T).T

    @torch.no_grad()
    def encode_speech(self, speech: np.ndarray) -> np.ndarray:
        return self.network.speech(torch.tensor(self.speech_input(speech)).T).T.numpy()

    @torch.no_grad()
    def similarities(self, outputs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        return self.network.similarities(torch.from_numpy(outputs), torch.from_numpy(candidates)).numpy()

    def ideal_output(self, speech: np.ndarray, subject: str | None = None) -> np.ndarray:
        encoded = self.encode_speech(speech)
        standardised = (encoded - encoded.mean(axis=0)) / (encoded.std(axis=0) + 1e-6)
        return standardised @ self.network.cosine_weights.detach().numpy().T
