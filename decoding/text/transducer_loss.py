"""The transducer loss of Graves (2012): minus the log of the sum over all alignments."""

import math
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from decoding.text.alphabet import BLANK


def transducer_loss(logits: Tensor, labels: Tensor, n_frames: Tensor, n_labels: Tensor) -> Tensor:
    """(batch,) for `logits` (batch, frames, labels written + 1, alphabet) and `labels` (batch, longest).

    The lattice is walked on the CPU, whatever the device.
    """
    return _TransducerLoss.apply(logits, labels, n_frames, n_labels)


class _TransducerLoss(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, logits: Tensor, labels: Tensor, n_frames: Tensor, n_labels: Tensor) -> Tensor:
        log_probs = logits.log_softmax(dim=-1)
        upcoming = torch.nn.functional.pad(labels, (0, 1))
        # The two ways out of each node: a blank, and the next label.
        moves = torch.stack([torch.full_like(upcoming, BLANK), upcoming], dim=-1)
        moves = moves[:, None].expand(-1, logits.shape[1], -1, -1)
        arrays = (tensor.cpu().numpy() for tensor in (log_probs.gather(-1, moves), n_frames, n_labels))
        losses, shares = _walk(*arrays)
        context.save_for_backward(log_probs, moves, torch.from_numpy(shares).to(logits))
        return torch.from_numpy(losses).to(logits)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None, None]:
        log_probs, moves, shares = context.saved_tensors
        shares = shares * upstream[:, None, None, None]
        gradient = log_probs.exp().mul_(shares.sum(dim=-1, keepdim=True))
        return gradient.scatter_add_(-1, moves, -shares), None, None, None


@njit(cache=True, nogil=True)
def _walk(moves: np.ndarray, n_frames: np.ndarray, n_labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each example's loss, and the share of its alignments that take each move."""
    losses, shares = np.empty(len(moves), moves.dtype), np.zeros_like(moves)
    for example, move in enumerate(moves):
        frames, written = n_frames[example], n_labels[example]
        to_end = np.full((frames + 1, written + 2), -np.inf)
        to_end[frames, written] = 0.0
        for t in range(frames - 1, -1, -1):
            for u in range(written, -1, -1):
                to_end[t, u] = np.logaddexp(
                    move[t, u, 0] + to_end[t + 1, u], move[t, u, 1] + to_end[t, u + 1]
                )
        losses[example] = -to_end[0, 0]
        passing = np.zeros((frames + 1, written + 2))
        passing[0, 0] = 1.0
        for t in range(frames):
            for u in range(written + 1):
                # Shares this small would only become denormal numbers, which are slow.
                if passing[t, u] > 1e-20:
                    by_blank = passing[t, u] * math.exp(move[t, u, 0] + to_end[t + 1, u] - to_end[t, u])
                    by_label = passing[t, u] - by_blank
                    passing[t + 1, u] += by_blank
                    passing[t, u + 1] += by_label
                    shares[example, t, u, 0], shares[example, t, u, 1] = by_blank, by_label
    return losses, shares
