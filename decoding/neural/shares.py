"""Each process's share of a batch, such that together they take the step that one process would.

Every process is given the whole batch, and makes the cheap random choices for all of its items. `own_rows` then
says which items it computes. A loss that never asks is computed whole by each process: as right, and no faster.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from decoding.neural import processes

_DRAWS_LIKE = (torch.rand_like, torch.randn_like)
_DROPOUTS = (functional.dropout, functional.dropout1d, functional.dropout2d)


@dataclass
class _Share:
    """`rows` of a batch of `n_whole`, or None while this process has all of it."""

    rows: slice | None = None
    n_whole: int = 0

    @property
    def n_own(self) -> int:
        return self.rows.stop - self.rows.start if self.rows else 0

    @property
    def weight(self) -> float:
        return self.n_own / self.n_whole if self.rows else 1 / processes.n_working()


_share: _Share | None = None


def own_rows(n_items: int) -> slice:
    """The items of a training batch that this process computes: all, outside torchrun."""
    n_processes, rank = processes.n_working(), processes.rank()
    if _share is None or n_items < n_processes:
        return slice(None)
    _share.rows = slice(n_items * rank // n_processes, n_items * (rank + 1) // n_processes)
    _share.n_whole = n_items
    return _share.rows


def batch_sum(own_sum: Tensor) -> Tensor:
    """A sum over own items as the sum over the whole batch, for a loss that is no plain mean over items."""
    if _share is None or _share.rows is None:
        return own_sum
    # Its gradient is this process's part, scaled as `add_up_gradients` expects.
    scaled = own_sum / _share.weight
    return processes.add_up(own_sum.detach().clone()) + (scaled - scaled.detach())


def batch_mean(own_mean: Tensor) -> Tensor:
    return own_mean if _share is None or _share.rows is None else batch_sum(own_mean * _share.weight)


@contextmanager
def sharing_a_batch() -> Iterator[None]:
    global _share
    _share = _Share() if processes.n_working() > 1 else None
    try:
        with _WholeBatchDraws(_share) if _share else nullcontext():
            yield
    finally:
        _share = None


def mean_value(loss: Tensor) -> float:
    """The whole batch's loss, the same in every process."""
    return loss.item() if _share is None else processes.add_up(loss.detach() * _share.weight).item()


def add_up_gradients(parameters: Sequence[nn.Parameter]) -> None:
    """A parameter that no process used keeps no gradient, so that it takes no step."""
    if _share is None:
        return
    is_used = processes.add_up(torch.tensor([p.grad is not None for p in parameters], dtype=torch.int32))
    if not (used := [parameter for parameter, n in zip(parameters, is_used.tolist(), strict=True) if n]):
        return
    gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in used]
    total = processes.add_up(torch.cat([each.flatten() for each in gradients]).mul_(_share.weight))
    for parameter, own, whole in zip(used, gradients, total.split([p.numel() for p in used]), strict=True):
        parameter.grad = own.copy_(whole.view(own.shape))


class _WholeBatchDraws(TorchFunctionMode):
    """Noise and dropout are drawn for the whole batch, so that an item's do not depend on who computes it."""

    def __init__(self, share: _Share) -> None:
        super().__init__()
        self._share = share

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _DRAWS_LIKE and self._is_own(args[0]):
            return self._drawn(func, args[0], kwargs)
        if func in _DROPOUTS and kwargs["training"] and kwargs["p"] and self._is_own(args[0]):
            mask = self._drawn(func, args[0], kwargs)
            return args[0].mul_(mask) if kwargs["inplace"] else args[0] * mask
        if func is torch.lstm and self._is_own(args[0]) and not isinstance(args[1], Tensor):
            return self._lstm(*args)
        return func(*args, **kwargs)

    def _is_own(self, tensor: Tensor) -> bool:
        return self._share.rows is not None and tensor.shape[:1] == (self._share.n_own,)

    def _drawn(self, draw: Callable[..., Tensor], like: Tensor, kwargs: dict[str, Any]) -> Tensor:
        # Numbers are dealt out in the order of memory. A share of one row has the stride of the axis outside it.
        order = sorted(range(like.ndim), key=lambda axis: (-like.stride()[axis], like.shape[axis] == 1))
        shape = (self._share.n_whole, *like.shape[1:])
        ones = torch.empty_permuted(shape, order, dtype=like.dtype, device=like.device).fill_(1)
        return draw(ones, **kwargs)[self._share.rows].clone()

    def _lstm(self, frames: Tensor, state: Sequence[Tensor], weights: list[Tensor], *settings: Any) -> Any:
        """The dropout between an LSTM's layers is hidden within it, so they run one at a time."""
        has_bias, n_layers, dropout, training, bidirectional, batch_first = settings
        if not (dropout and training and batch_first) or bidirectional:
            return torch.lstm(frames, tuple(state), weights, *settings)
        per_layer, ends = len(weights) // n_layers, []
        for layer in range(n_layers):
            if layer:
                by_time = frames.new_ones(frames.shape[1], self._share.n_whole, frames.shape[2])
                frames = frames * functional.dropout(by_time, dropout).transpose(0, 1)[self._share.rows]
            start = tuple(each[layer : layer + 1] for each in state)
            own = weights[layer * per_layer : (layer + 1) * per_layer]
            frames, *end = torch.lstm(frames, start, own, has_bias, 1, 0.0, training, False, True)
            ends.append(end)
        return frames, *(torch.cat(each) for each in zip(*ends, strict=True))
