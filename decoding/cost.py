"""The memory and the time that training will take, told before it starts."""

from collections.abc import Sequence
from dataclasses import replace

import psutil

from decoding.data.example import Example
from decoding.decoder import Decoder
from decoding.fitting import Fitting, StageCost, free_memory

_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def estimated_cost(
    decoder: Decoder, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting
) -> StageCost:
    """Of one model: all its stages in time, and the largest in memory. The decoder is of no use afterwards."""
    costs: list[StageCost] = []
    decoder.fit(train, validation, replace(fitting, costs=costs))
    return StageCost(sum(cost.duration_s for cost in costs), max(cost.n_bytes for cost in costs))


def cost_in_words(cost: StageCost, n_models: int, device: str) -> str:
    # What is loaded already stays, and is not on a GPU.
    held = 0 if device.startswith("cuda") else psutil.Process().memory_info().rss
    needed, free = cost.n_bytes + held, free_memory(device) + held
    text = (
        f"At --size paper, training needs about {needed / 1e9:.1f} GB of memory on {device}, of {free / 1e9:.1f} GB "
        f"that are free. It will take about {_duration(cost.duration_s * n_models)} in one process, or less if it "
        "stops early."
    )
    if needed > free:
        text += " It may not fit: lower --set training.batch_size."
    return f"{text} --size scaled trains the same method in minutes."


def _duration(duration_s: float) -> str:
    unit, unit_s = next((each for each in _UNITS if duration_s >= 2 * each[1]), ("seconds", 1))
    return f"{max(round(duration_s / unit_s), 2):,} {unit}"
