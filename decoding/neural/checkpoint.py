"""All that a killed training needs to go on, in one safetensors file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor, nn

from studyio.errors import UserError
from studyio.files import check_format_version, writing_file

FORMAT_VERSION = 1


@dataclass
class Progress:
    """`history` has the mean losses of each finished epoch; `best` the weights of `best_epoch`."""

    history: list[dict[str, float]] = field(default_factory=list)
    best_epoch: int = 0
    best: dict[str, Tensor] = field(default_factory=dict)


def snapshot(network: nn.Module) -> dict[str, Tensor]:
    return {name: tensor.detach().cpu().contiguous().clone() for name, tensor in network.state_dict().items()}


def save_checkpoint(
    path: Path, network: nn.Module, optimizers: Mapping[str, torch.optim.Optimizer], progress: Progress
) -> None:
    tensors = {f"now/{name}": tensor for name, tensor in snapshot(network).items()}
    tensors |= {f"best/{name}": tensor for name, tensor in progress.best.items()}
    for owner, optimizer in optimizers.items():
        for index, state in optimizer.state_dict()["state"].items():
            tensors |= {
                f"{owner} state/{index}/{name}": value.cpu().contiguous() for name, value in state.items()
            }
    described = {
        "format_version": FORMAT_VERSION,
        "history": progress.history,
        "best_epoch": progress.best_epoch,
    }
    with writing_file(path) as draft:
        save_file(tensors, draft, {"progress": json.dumps(described)})


def load_checkpoint(
    path: Path, network: nn.Module, optimizers: Mapping[str, torch.optim.Optimizer]
) -> Progress:
    sections: dict[str, dict[str, Tensor]] = {}
    try:
        with safe_open(path, "pt") as stored:
            described = json.loads(stored.metadata()["progress"])
            check_format_version(described["format_version"], FORMAT_VERSION, path)
            for key in stored.keys():  # noqa: SIM118 (not a dict)
                section, _, name = key.partition("/")
                sections.setdefault(section, {})[name] = stored.get_tensor(key).clone()
        network.load_state_dict(sections["now"])
    except (SafetensorError, KeyError, TypeError, RuntimeError):
        raise UserError(
            f"The checkpoint {path} is damaged, or belongs to another network. "
            "Delete it, and the same command trains that stage from its start."
        ) from None
    for owner, optimizer in optimizers.items():
        state: dict[int, dict[str, Tensor]] = {}
        for key, value in sections.get(f"{owner} state", {}).items():
            index, _, name = key.partition("/")
            state.setdefault(int(index), {})[name] = value
        optimizer.load_state_dict({"state": state, "param_groups": optimizer.state_dict()["param_groups"]})
    return Progress(described["history"], described["best_epoch"], sections.get("best", {}))
