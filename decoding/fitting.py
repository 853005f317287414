"""How a model is fitted. It imports no torch, so that linear recipes start quickly."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import psutil
from pydantic import Field

from studyio.settings import Settings

Beta = Annotated[float, Field(ge=0, lt=1)]


class TrainingSettings(Settings):
    epochs: int = Field(100, ge=1)
    batch_size: int = Field(16, ge=1)
    optimizer: Literal["adam", "adamw", "sgd"] = "adam"
    learning_rate: float = Field(1e-3, gt=0)
    # Of Adam. The first is also the momentum of SGD.
    betas: tuple[Beta, Beta] = (0.9, 0.999)
    weight_decay: float = Field(0.0, ge=0)
    # The learning rate is multiplied by this after each epoch.
    decay: float = Field(1.0, gt=0, le=1)
    # Largest norm of a gradient; 0 leaves it as it is.
    clip_norm: float = Field(5.0, ge=0)
    # Stop after this many epochs without a better validation loss; 0 never stops early.
    patience: int = Field(20, ge=0)
    # CPU threads; 0 leaves the choice to PyTorch. Small networks gain nothing from more than one.
    threads: int = Field(0, ge=0, le=1024)


@dataclass(frozen=True)
class StageCost:
    duration_s: float
    n_bytes: float


@dataclass(frozen=True)
class Fitting:
    """`folder` takes checkpoints and loss curves, and outlives a kill."""

    folder: Path
    seed: int
    training: TrainingSettings
    device: str = "cpu"
    # Where this is a list, each stage adds its cost to it in place of training.
    costs: list[StageCost] | None = None


def free_memory(device: str) -> int:
    if not device.startswith("cuda"):
        return psutil.virtual_memory().available
    import torch

    return torch.cuda.mem_get_info(device)[0]
