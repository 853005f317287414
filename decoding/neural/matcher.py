"""The base of networks that learn to tell, among the windows of a batch, which speech goes with which EEG."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from decoding.data.example import Example
from decoding.data.scratch import ScratchArrays
from decoding.decoder import Matcher
from decoding.fitting import Fitting
from decoding.neural.batches import Batch
from decoding.neural.decoder import NeuralDecoder


def _cut(example: Example, start: int, stop: int) -> Example:
    assert example.target is not None
    return replace(example, unscaled_eeg=example.unscaled_eeg[start:stop], target=example.target[start:stop])


class NeuralMatcher(NeuralDecoder, Matcher):
    """Its options have `window_s`. Training cuts windows of that length, or of its shortest trial's."""

    @abstractmethod
    def speech_input(self, speech: np.ndarray) -> np.ndarray:
        """A target's frames as `loss` is given them."""

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        shortest = min(map(len, [*train, *validation]))
        self._n_frames = min(round(self.options.window_s * self.shape.rate), shortest)
        # A window may start anywhere in its excerpt: at fixed places, a network learns the speech by the place.
        super().train(self._excerpts(train, 2), self._excerpts(validation, 1), fitting)

    def _excerpts(self, examples: Sequence[Example], n_windows: int) -> list[Example]:
        n_frames, scratch = self._n_frames, ScratchArrays()
        return [
            _cut(example, start, start + n_windows * n_frames)
            for example in (replace(e, target=scratch.keep(self.speech_input(e.speech))) for e in examples)
            for start in range(0, len(example) - n_frames + 1, n_frames)
        ]

    def batch(self, examples: Sequence[Example], device: str) -> Batch:
        starts = [int(torch.randint(len(example) - self._n_frames + 1, ())) for example in examples]
        return Batch.of(
            [_cut(e, at, at + self._n_frames) for e, at in zip(examples, starts, strict=True)], device
        )

    def candidates(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
        """(windows, frames, features) of speech, and for each window of this process its match and an imposter.

        Validation may have a single sentence, so there each window also meets its circular shift.
        """
        speech = torch.tensor(np.stack([example.speech for example in batch.whole]), device=batch.eeg.device)
        matches = torch.arange(len(speech), device=speech.device)[batch.rows]
        if self.network.training:
            return speech, matches, (matches + 1) % len(speech)
        return torch.cat([speech, speech.roll(speech.shape[1] // 2, 1)]), matches, matches + len(speech)
