"""A GRU's loop over time, compiled. On a CPU, PyTorch spends most of a narrow GRU's time between its steps."""

from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor, nn
from torch.nn import functional

# Above this, PyTorch's matrix products make up for its slower steps.
MAX_UNITS = 128

_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


def run_gru(gru: nn.GRU, frames: Tensor) -> Tensor:
    """What `gru(frames)[0]` gives, for one batch-first layer in one direction."""
    if frames.device.type != "cpu" or frames.dtype != torch.float32 or gru.hidden_size > MAX_UNITS:
        return gru(frames)[0]
    input_weights, state_weights, input_bias, state_bias = gru.parameters()
    return _Recurrence.apply(functional.linear(frames, input_weights, input_bias), state_weights, state_bias)


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, driven: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
        states, gates = map(torch.from_numpy, _forward(_array(driven), _array(weights), _array(bias)))
        context.save_for_backward(states, gates, weights)
        return states[:, 1:].clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        states, gates, weights = context.saved_tensors
        to_driven, to_fed_back = map(
            torch.from_numpy, _backward(*map(_array, (upstream, states, gates, weights.T)))
        )
        to_fed_back = to_fed_back.flatten(0, 1)
        return to_driven, to_fed_back.T @ states[:, :-1].flatten(0, 1), to_fed_back.sum(dim=0)


@_compiled
def _add_product(matrix: np.ndarray, vector: np.ndarray, result: np.ndarray) -> None:
    """Four rows at a time, which share each load of the vector."""
    zero, n_rows = np.float32(0), len(matrix)
    for row in range(0, n_rows - 3, 4):
        first = second = third = fourth = zero
        for column in range(len(vector)):
            first += matrix[row, column] * vector[column]
            second += matrix[row + 1, column] * vector[column]
            third += matrix[row + 2, column] * vector[column]
            fourth += matrix[row + 3, column] * vector[column]
        result[row] += first
        result[row + 1] += second
        result[row + 2] += third
        result[row + 3] += fourth
    for row in range(n_rows - n_rows % 4, n_rows):
        result[row] += (matrix[row] * vector).sum()


@_compiled
def _forward(driven: np.ndarray, weights: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """States (batch, frames + 1, units), and for each frame: reset, update, candidate and its fed-back part."""
    n_examples, n_frames, _ = driven.shape
    units, one, two = weights.shape[1], np.float32(1), np.float32(2)
    states = np.zeros((n_examples, n_frames + 1, units), np.float32)
    gates = np.empty((n_examples, n_frames, 4, units), np.float32)
    for example in range(n_examples):
        for t in range(n_frames):
            given, before, fed_back = driven[example, t], states[example, t], bias.copy()
            _add_product(weights, before, fed_back)
            for i in range(units):
                reset = one / (one + np.exp(-given[i] - fed_back[i]))
                update = one / (one + np.exp(-given[units + i] - fed_back[units + i]))
                recalled = fed_back[2 * units + i]
                candidate = two / (one + np.exp(-two * (given[2 * units + i] + reset * recalled))) - one
                states[example, t + 1, i] = candidate + update * (before[i] - candidate)
                gates[example, t, 0, i], gates[example, t, 1, i] = reset, update
                gates[example, t, 2, i], gates[example, t, 3, i] = candidate, recalled
    return states, gates


@_compiled
def _backward(
    upstream: np.ndarray, states: np.ndarray, gates: np.ndarray, transposed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    n_examples, n_frames, units = upstream.shape
    one = np.float32(1)
    to_driven = np.empty((n_examples, n_frames, 3 * units), np.float32)
    to_fed_back = np.empty_like(to_driven)
    for example in range(n_examples):
        to_state = np.zeros(units, np.float32)
        for t in range(n_frames - 1, -1, -1):
            given, fed_back, gate = to_driven[example, t], to_fed_back[example, t], gates[example, t]
            for i in range(units):
                reset, update, candidate = gate[0, i], gate[1, i], gate[2, i]
                total = to_state[i] + upstream[example, t, i]
                to_candidate = total * (one - update) * (one - candidate * candidate)
                to_update = total * (states[example, t, i] - candidate) * update * (one - update)
                given[i] = fed_back[i] = to_candidate * gate[3, i] * reset * (one - reset)
                given[units + i] = fed_back[units + i] = to_update
                given[2 * units + i], fed_back[2 * units + i] = to_candidate, to_candidate * reset
                to_state[i] = total * update
            _add_product(transposed, fed_back, to_state)
    return to_driven, to_fed_back
