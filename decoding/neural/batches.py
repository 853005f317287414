"""Batches of like length, padded at the end, with the masks that keep padding out of every loss."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from decoding.data.example import Example
from decoding.neural.shares import own_rows

Item = TypeVar("Item", bound=Sized)
_LENGTH_JITTER = 0.1


def bucketed(items: Sequence[Item], batch_size: int, rng: np.random.Generator | None) -> list[list[Item]]:
    """Batches of neighbours in length. With `rng`, their members and their order change each time."""
    lengths = np.array([len(item) for item in items], dtype=float)
    if rng is not None:
        lengths *= rng.uniform(1 - _LENGTH_JITTER, 1 + _LENGTH_JITTER, len(items))
    batches = np.array_split(np.argsort(lengths, kind="stable"), -(-len(items) // batch_size))
    order = range(len(batches)) if rng is None else rng.permutation(len(batches))
    return [[items[index] for index in batches[place]] for place in order]


def padded(arrays: Sequence[np.ndarray], device: torch.device | str) -> Tensor:
    """(batch, longest, ...) with zeros at the end."""
    return torch.nn.utils.rnn.pad_sequence([torch.tensor(a) for a in arrays], batch_first=True).to(device)


def frame_mask(lengths: Tensor, n_frames: int) -> Tensor:
    """(batch, frames): true where a frame is real."""
    return torch.arange(n_frames, device=lengths.device) < lengths[:, None]


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """The mean over examples of each one's mean over its real frames. `values` is (batch, frames, ...)."""
    per_frame = values.reshape(*mask.shape, -1).mean(dim=-1)
    return (torch.where(mask, per_frame, 0.0).sum(dim=1) / mask.sum(dim=1)).mean()


@dataclass(frozen=True)
class Batch:
    """`eeg` is (batch, frames, features) and `lengths` is (batch,).

    Under torchrun it is this process's `rows` of the `whole` batch, and is padded as that would be.
    """

    examples: Sequence[Example]
    eeg: Tensor
    lengths: Tensor
    whole: Sequence[Example] = ()
    rows: slice = field(default_factory=lambda: slice(None))

    @classmethod
    def of(
        cls, examples: Sequence[Example], device: torch.device | str, eeg: Sequence[Tensor] | None = None
    ) -> "Batch":
        """`eeg` stands in for each example's own, such as after augmentation."""
        rows = own_rows(len(examples))
        lengths = [len(each) for each in eeg or examples]
        own = list(eeg[rows]) if eeg else [torch.tensor(example.eeg) for example in examples[rows]]
        frames = torch.nn.utils.rnn.pad_sequence(own, batch_first=True)
        if missing := max(lengths) - frames.shape[1]:
            frames = torch.nn.functional.pad(frames, (0, 0, 0, missing))
        return cls(
            examples[rows], frames.to(device), torch.tensor(lengths[rows], device=device), examples, rows
        )

    def padded(self, array_of: Callable[[Example], np.ndarray]) -> Tensor:
        """(batch, longest, ...) of something that each example has."""
        arrays = [array_of(example) for example in self.whole or self.examples]
        return padded(arrays, "cpu")[self.rows].to(self.eeg.device)

    @property
    def mask(self) -> Tensor:
        return frame_mask(self.lengths, self.eeg.shape[1])

    @property
    def speech(self) -> Tensor:
        """(batch, frames, outputs), in the target's own units."""
        return self.padded(lambda example: example.speech)
