"""Overlapping Hamming frames of a signal, and the signal back from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.nn.functional import embedding, pad

# Where only the skirt of one frame reaches, the output fades rather than blow up that frame's error.
_LEAST_COVER = 0.25


@dataclass(frozen=True)
class Framing:
    """Frames are (frames, columns, size): their samples, or with `n_cosines` their slowest cosine coefficients.

    `length` and `hop` are in samples.
    """

    length: int
    hop: int
    n_cosines: int = 0

    @property
    def size(self) -> int:
        return self.n_cosines or self.length

    @cached_property
    def _window(self) -> Tensor:
        return torch.hamming_window(self.length, periodic=False)

    @cached_property
    def _cosines(self) -> Tensor:
        return torch.tensor(fft.dct(np.eye(self.length, dtype=np.float32), norm="ortho")[:, : self.n_cosines])

    def starts(self, n_samples: int, jitter: bool = False) -> Tensor:
        """The first sample of each frame. The last frame may run past the end."""
        starts = torch.arange(0, max(n_samples - self.length, 0) + self.hop, self.hop)
        return starts + torch.randint(self.hop, ()) - self.hop // 2 if jitter else starts

    def cut(self, signal: Tensor, starts: Tensor | None = None) -> Tensor:
        """The frames of (samples, columns), with zeros outside the signal."""
        starts = self.starts(len(signal)) if starts is None else starts
        places = starts[:, None] + torch.arange(self.length)
        inside = places.clamp(0, len(signal) - 1)
        windows = self._window * (places == inside)
        return self._stored(embedding(inside, signal).mT.contiguous().mul_(windows[:, None]))

    def paired_starts(self, starts: Tensor, warp: Tensor) -> Tensor:
        """The frames of another signal with the same centres, where `warp` gives its sample for each of ours."""
        half = self.length // 2
        return warp[(starts + half).clamp(0, len(warp) - 1)] - half

    def overlap_add(self, frames: Tensor, n_samples: int) -> Tensor:
        """(samples, columns): the least-squares inverse of `cut`."""
        places = (self.starts(n_samples)[:, None] + torch.arange(self.length)).flatten()
        total = torch.zeros(int(places[-1]) + 1, frames.shape[1])
        total.index_add_(0, places, (self.samples(frames) * self._window).mT.flatten(0, 1))
        cover = torch.zeros(len(total)).index_add_(0, places, (self._window**2).repeat(len(frames)))
        return (total / cover.clamp(min=_LEAST_COVER)[:, None])[:n_samples]

    def carried_over(self, frames: Tensor) -> Tensor:
        """The part of each frame that the next one overlaps, moved to its place there. The rest is zeros."""
        return self._stored(pad(self.samples(frames)[..., self.hop :], (0, self.hop)))

    def samples(self, frames: Tensor) -> Tensor:
        """(frames, columns, length), still windowed."""
        return frames @ self._cosines.T if self.n_cosines else frames

    def _stored(self, samples: Tensor) -> Tensor:
        return samples.contiguous() @ self._cosines if self.n_cosines else samples
