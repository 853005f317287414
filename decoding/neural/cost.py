"""What a stage of training will cost, from trial steps. They start small: a whole batch might not fit in memory."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import torch
from torch import Tensor, nn

from decoding.fitting import StageCost, TrainingSettings
from decoding.neural.batches import Item

# The weights, their gradients, Adam's two moments, the best epoch's copy and a checkpoint being written.
BYTES_PER_TRAINED_WEIGHT = 6 * 4
_MOST_ITEMS = 4
# A backward pass holds gradients beside what the forward pass saved for it.
_PEAK_OVER_SAVED = 1.25
_LONGEST_TRIAL_S = 15


def stage_cost(
    network: nn.Module,
    parameters: Mapping[str, Iterable[nn.Parameter]],
    losses: Callable[[Sequence[Item]], Iterator[tuple[str, Tensor]]],
    items: Sequence[Item],
    settings: TrainingSettings,
    free_bytes: int,
) -> StageCost:
    """If all epochs run. Time and memory are taken to grow linearly with a batch's items and with their length."""
    trained = {name: [each for each in own if each.requires_grad] for name, own in parameters.items()}
    weights = {each.untyped_storage().data_ptr() for each in network.parameters()}
    typical = sorted(items, key=len)[len(items) // 2]

    def step(n_items: int) -> tuple[float, int]:
        saved: dict[int, int] = {}

        def keep(tensor: Tensor) -> Tensor:
            if (storage := tensor.untyped_storage()).data_ptr() not in weights:
                saved[storage.data_ptr()] = storage.nbytes()
            return tensor.detach()

        started = time.perf_counter()
        with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
            for name, loss in losses([typical] * n_items):
                if name in trained:
                    loss.backward(inputs=trained[name])
                loss.item()  # A GPU has finished only once its result is read.
        network.zero_grad()
        return time.perf_counter() - started, sum(saved.values())

    n_batches = math.ceil(len(items) / settings.batch_size)
    batch_size = len(items) / n_batches
    n_tried = min(math.ceil(batch_size), _MOST_ITEMS)
    network.train()
    # The first step of each size also compiles and allocates.
    (one_s, _), (several_s, n_saved) = (min(step(n), step(n)) for n in (1, n_tried))
    item_s = max(several_s - one_s, 0) / max(n_tried - 1, 1)
    batch_s = several_s + item_s * (batch_size - n_tried)
    longest = max(map(len, items)) / len(typical)
    n_trained = sum(each.numel() for own in trained.values() for each in own)
    n_bytes = (
        BYTES_PER_TRAINED_WEIGHT * n_trained + _PEAK_OVER_SAVED * n_saved / n_tried * batch_size * longest
    )
    # Large batches outgrow the processor's caches, so a whole one is timed where that is safe and quick.
    if batch_size > n_tried and n_bytes < free_bytes / 2 and batch_s < _LONGEST_TRIAL_S:
        batch_s = step(round(batch_size))[0]
    network.eval()
    return StageCost(settings.epochs * n_batches * batch_s, n_bytes)
