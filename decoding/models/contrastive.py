"""`contrastive`: an EEG encoder with a layer for each subject, trained to pick out the speech that was heard."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.candidates import RetrievalOptions, retrieval_segments
from decoding.data.example import Example, fit_scale
from decoding.data.splits import Part
from decoding.data.trials import Trial
from decoding.neural.batches import Batch
from decoding.neural.matcher import NeuralMatcher

# Of the cosines at the start of training.
_TEMPERATURE = 0.1
# Windows of speech this alike are repeats of one sound, and no negatives of each other.
_SAME_SPEECH = 0.9


class ContrastiveOptions(RetrievalOptions):
    # How far the EEG lies behind the speech.
    shift_s: float = Field(0.15, ge=0, le=1)
    # The speech features are reduced to this many principal components.
    components: int = Field(16, ge=1, le=1024)
    hidden: int = Field(32, ge=1, le=2048)
    # Residual blocks, whose dilations double from 1 to 16 and then start again.
    blocks: int = Field(2, ge=0, le=32)
    dropout: float = Field(0.2, ge=0, lt=1)


class EegEncoder(nn.Module):
    """A subject's layer is the shared one plus a matrix of their own. Someone new gets the mean of those."""

    def __init__(
        self, n_channels: int, n_outputs: int, n_subjects: int, shift: int, options: ContrastiveOptions
    ) -> None:
        super().__init__()
        hidden, self.shift = options.hidden, shift
        self.shared = nn.Parameter(0.1 * torch.randn(n_channels, hidden) / n_channels**0.5)
        self.subjects = nn.Parameter(torch.zeros(n_subjects, n_channels, hidden))
        self.temporal = nn.Conv1d(hidden, hidden, 2 * shift + 1, groups=hidden, bias=False)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(hidden, hidden, 3, padding="same", dilation=2 ** (depth % 5)),
                nn.GELU(),
                nn.Dropout(options.dropout),
                nn.Conv1d(hidden, hidden, 1),
            )
            for depth in range(options.blocks)
        )
        self.head = nn.Conv1d(hidden, n_outputs, 1)
        self.log_gain = nn.Parameter(torch.tensor(-np.log(_TEMPERATURE), dtype=torch.float32))

    def forward(self, eeg: Tensor, subjects: Tensor) -> Tensor:
        """(batch, frames, outputs) of (batch, frames, channels). Frame t is centred on the EEG at t + shift."""
        own = torch.cat([self.subjects, self.subjects.mean(dim=0, keepdim=True)])[subjects]
        frames = ((eeg - eeg.mean(dim=1, keepdim=True)) @ (self.shared + own)).mT
        frames = self.temporal(functional.pad(frames, (0, 2 * self.shift)))
        for block in self.blocks:
            frames = frames + block(frames)
        return self.head(frames).mT


def _unit_windows(frames: Tensor) -> Tensor:
    return functional.normalize((frames - frames.mean(dim=1, keepdim=True)).flatten(1), eps=1e-6)


class Contrastive(NeuralMatcher):
    method = "a convolutional EEG encoder with a layer for each subject, by a contrastive (CLIP) loss"
    output = "retrieval"
    Options = ContrastiveOptions
    options: ContrastiveOptions

    @classmethod
    def check_test_set(cls, options: Any, parts: Sequence[Part], trials: Mapping[str, Trial]) -> None:
        retrieval_segments(parts, trials, options)

    def study(self, train: Sequence[Example]) -> None:
        self.facts["subjects"] = sorted({example.trial.subject for example in train})
        distinct = list({(e.trial.sound, e.part.stretch): e for e in train}.values())
        sd = fit_scale([example.speech for example in distinct]).sd
        covariance = np.zeros((len(sd), len(sd)))
        for example in distinct:
            frames = ((example.speech - example.speech.mean(axis=0)) / sd).astype(np.float32)
            covariance += frames.T @ frames
        axes = np.linalg.eigh(covariance)[1][:, ::-1][:, : self.options.components]
        self._speech_axes = (axes / sd[:, None]).astype(np.float32)

    def build(self) -> nn.Module:
        shape, options = self.shape, self.options
        n_outputs, shift = min(options.components, shape.n_outputs), round(options.shift_s * shape.rate)
        return EegEncoder(shape.n_features, n_outputs, len(self.facts["subjects"]), shift, options)

    def speech_input(self, speech: np.ndarray) -> np.ndarray:
        return (speech - speech.mean(axis=0)) @ self._speech_axes

    def encode_speech(self, speech: np.ndarray) -> np.ndarray:
        return self.speech_input(speech)

    def loss(self, batch: Batch) -> Tensor:
        speech, rows, _ = self.candidates(batch)
        speech = _unit_windows(speech)
        subjects = [example.trial.subject for example in batch.examples]
        outputs = _unit_windows(self.network(batch.eeg, self._places(subjects, batch.eeg.device)))
        is_repeat = (speech[rows] @ speech.T > _SAME_SPEECH) & (
            rows[:, None] != torch.arange(len(speech)).to(rows)
        )
        logits = self.network.log_gain.exp() * outputs @ speech.T
        return functional.cross_entropy(logits.masked_fill(is_repeat, -torch.inf), rows)

    def infer(self, eeg: Tensor, subject: str | None = None) -> Tensor:
        return self.network(eeg[None], self._places([subject], eeg.device))[0]

    @torch.no_grad()
    def predict(self, eeg: np.ndarray, subject: str | None = None) -> np.ndarray:
        return self.infer(torch.tensor(eeg, dtype=torch.float32), subject).numpy()

    def _places(self, subjects: Sequence[str | None], device: torch.device) -> Tensor:
        known = self.facts["subjects"]
        return torch.tensor(
            [known.index(each) if each in known else len(known) for each in subjects], device=device
        )

    def options_in_words(self) -> str:
        options = self.options
        return (
            f"Windows lasted {options.window_s:g} s, or as long as the shortest trial where that was less, and the "
            f"EEG was read {1e3 * options.shift_s:g} ms after the speech. The encoder had {options.hidden} filters "
            f"and {options.blocks} residual blocks with a dropout of {options.dropout:g}, and the speech was reduced "
            f"to at most {options.components} principal components."
        )

    def weights(self) -> dict[str, np.ndarray]:
        return super().weights() | {"speech_axes": self._speech_axes}

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self._speech_axes = weights["speech_axes"]
        super().load_weights({name: array for name, array in weights.items() if name != "speech_axes"})
