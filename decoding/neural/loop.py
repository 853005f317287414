"""The one training loop.

Each epoch draws its chance from (seed, stage, epoch) alone, so a run that resumes from a checkpoint
ends with the weights of an unbroken one. Under torchrun, the processes share each batch (see `shares`).
"""

import math
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import numpy as np
import torch
from torch import Tensor, nn

from decoding.fitting import Fitting, TrainingSettings, free_memory
from decoding.neural import processes, shares
from decoding.neural.batches import Item, bucketed
from decoding.neural.checkpoint import Progress, load_checkpoint, save_checkpoint, snapshot
from decoding.neural.cost import stage_cost
from studyio.errors import UserError
from studyio.files import write_json
from studyio.progress import steps

CHECKPOINT_EVERY_S = 5.0


@dataclass(frozen=True)
class Stage(Generic[Item]):
    """One phase of training. A model may run several, each under a name of its own.

    `losses` yields (name, loss) for a batch, each a mean over its items. After each yield, the
    parameters under that name in `parameters` take a step; other names are only logged. So a GAN yields twice.
    Where there is a `validation_loss` and validation data, the best epoch's weights are kept.
    """

    name: str
    network: nn.Module
    parameters: Mapping[str, Iterable[nn.Parameter]]
    losses: Callable[[Sequence[Item]], Iterator[tuple[str, Tensor]]]
    validation_loss: Callable[[Sequence[Item]], Tensor] | None = None
    # In place of the recipe's [training] table.
    settings: TrainingSettings | None = None


def check_device(device: str) -> None:
    usable = ["cpu", *(["mps"] if torch.backends.mps.is_available() else [])]
    if torch.cuda.is_available():
        usable += ["cuda", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    if device not in usable:
        raise UserError(
            f"PyTorch has no device '{device}' on this computer. Use --device {' or '.join(usable)}."
        )


def check_gradients(network: nn.Module, device: str) -> None:
    """On MPS the backward pass of a stacked LSTM ignores its dropout (PyTorch issue 190056)."""
    stacked = (m for m in network.modules() if isinstance(m, nn.LSTM) and m.num_layers > 1 and m.dropout)
    if device == "mps" and any(True for _ in stacked):
        raise UserError("On MPS, PyTorch trains stacked LSTMs with dropout wrongly. Use --device cpu.")


def run_stage(
    stage: Stage[Item], train: Sequence[Item], validation: Sequence[Item], fitting: Fitting
) -> None:
    """Train to the end, or go on from the stage's checkpoint. Leaves the network in evaluation mode."""
    settings, network = stage.settings or fitting.training, stage.network
    check_gradients(network, fitting.device)
    if fitting.costs is not None:
        with torch_threads(settings.threads):
            free = free_memory(fitting.device)
            fitting.costs.append(stage_cost(network, stage.parameters, stage.losses, train, settings, free))
        return
    optimizers = {name: _optimizer(parameters, settings) for name, parameters in stage.parameters.items()}
    path = fitting.folder / "checkpoints" / f"{stage.name}.safetensors"
    progress = load_checkpoint(path, network, optimizers) if path.exists() else Progress()
    _start_together(network, progress, path)
    is_writer = processes.rank() == 0
    n_batches, saved_at = math.ceil(len(train) / settings.batch_size), time.monotonic()
    counting = steps(f"Training {stage.name}", settings.epochs * n_batches, len(progress.history) * n_batches)
    with counting as advance, torch_threads(settings.threads):
        while not _is_over(progress, settings):
            epoch = len(progress.history)
            batches = bucketed(train, settings.batch_size, _seed(fitting.seed, stage.name, epoch))
            for optimizer in optimizers.values():
                optimizer.param_groups[0]["lr"] = settings.learning_rate * settings.decay**epoch
            losses = _train_epoch(stage, _counted(batches, advance, _status(progress)), optimizers, settings)
            if stage.validation_loss and validation:
                losses["validation"] = _validate(stage, validation, settings)
            _stop_unless_finite(losses, stage, epoch)
            _record(progress, losses, network)
            is_due = _is_over(progress, settings) or time.monotonic() > saved_at + CHECKPOINT_EVERY_S
            if is_writer and is_due:
                save_checkpoint(path, network, optimizers, progress)
                _write_curves(fitting.folder / "losses" / f"{stage.name}.json", progress)
                saved_at = time.monotonic()
    if is_writer:
        _write_curves(fitting.folder / "losses" / f"{stage.name}.json", progress)
    if progress.best:
        network.load_state_dict(progress.best)
    network.zero_grad()
    network.eval()
    # What a later stage builds must not depend on whether this one ran or was loaded.
    _seed(fitting.seed, stage.name, settings.epochs)


def _start_together(network: nn.Module, progress: Progress, checkpoint: Path) -> None:
    processes.call_others()
    processes.take_from_first(n_epochs := torch.tensor(len(progress.history)))
    if n_epochs != len(progress.history):
        raise UserError(
            f"The processes do not see the same {checkpoint}. Put --out on a disk that they share."
        )
    for tensor in network.state_dict().values():
        processes.take_from_first(tensor)


def _seed(seed: int, stage: str, epoch: int) -> np.random.Generator:
    rng = np.random.default_rng([seed, zlib.crc32(stage.encode()), epoch])
    torch.manual_seed(int(rng.integers(2**62)))
    return rng


@contextmanager
def torch_threads(n_threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(n_threads or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _status(progress: Progress) -> str:
    last = progress.history[-1] if progress.history else {}
    return ", ".join([f"epoch {len(progress.history) + 1}", *(f"{name} {last[name]:.3g}" for name in last)])


def _counted(batches: list[list[Item]], advance: Callable[[str], None], status: str) -> Iterator[list[Item]]:
    for batch in batches:
        yield batch
        advance(status)


def _write_curves(path: Path, progress: Progress) -> None:
    write_json(path, {"best_epoch": progress.best_epoch + 1, "losses": progress.history})


def _optimizer(parameters: Iterable[nn.Parameter], settings: TrainingSettings) -> torch.optim.Optimizer:
    trained = [parameter for parameter in parameters if parameter.requires_grad]
    rate, decay = settings.learning_rate, settings.weight_decay
    if settings.optimizer == "sgd":
        return torch.optim.SGD(trained, rate, momentum=settings.betas[0], weight_decay=decay)
    kind = torch.optim.AdamW if settings.optimizer == "adamw" else torch.optim.Adam
    fused = all(parameter.is_floating_point() for parameter in trained)
    return kind(trained, rate, betas=settings.betas, weight_decay=decay, fused=fused)


def _is_over(progress: Progress, settings: TrainingSettings) -> bool:
    n_epochs = len(progress.history)
    return n_epochs >= settings.epochs or 0 < settings.patience < n_epochs - progress.best_epoch


def _train_epoch(
    stage: Stage[Item],
    batches: Iterable[list[Item]],
    optimizers: Mapping[str, torch.optim.Optimizer],
    settings: TrainingSettings,
) -> dict[str, float]:
    stage.network.train()
    values: dict[str, list[float]] = {}
    for batch in batches:
        with shares.sharing_a_batch():
            for name, loss in stage.losses(batch):
                values.setdefault(name, []).append(shares.mean_value(loss))
                if not math.isfinite(values[name][-1]):
                    return {name: math.nan}
                if optimizer := optimizers.get(name):
                    _step(loss, optimizer, settings)
    return {name: float(np.mean(each)) for name, each in values.items()}


def _step(loss: Tensor, optimizer: torch.optim.Optimizer, settings: TrainingSettings) -> None:
    parameters = optimizer.param_groups[0]["params"]
    optimizer.zero_grad()
    loss.backward(inputs=parameters)
    shares.add_up_gradients(parameters)
    if settings.clip_norm:
        nn.utils.clip_grad_norm_(parameters, settings.clip_norm)
    optimizer.step()


@torch.no_grad()
def _validate(stage: Stage[Item], validation: Sequence[Item], settings: TrainingSettings) -> float:
    assert stage.validation_loss is not None
    stage.network.eval()
    own = bucketed(validation, settings.batch_size, None)[processes.rank() :: processes.n_working()]
    total = sum(stage.validation_loss(batch).item() * len(batch) for batch in own)
    return processes.add_up(torch.tensor(total, dtype=torch.float64)).item() / len(validation)


def _stop_unless_finite(losses: Mapping[str, float], stage: Stage[Item], epoch: int) -> None:
    broken = [f"'{name}'" for name, value in losses.items() if not math.isfinite(value)]
    # A last step can spoil the weights while its loss was still finite.
    if not broken and not all(parameter.isfinite().all() for parameter in stage.network.parameters()):
        broken = ["a weight"]
    if broken:
        raise UserError(
            f"Training {stage.name} stopped in epoch {epoch + 1}: {broken[0]} is not a number (NaN or infinite). "
            "Start again with --overwrite and a lower --set training.learning_rate, "
            "or look for broken trials with `eegspeech inspect`."
        )


def _record(progress: Progress, losses: dict[str, float], network: nn.Module) -> None:
    progress.history.append(losses)
    if "validation" not in losses:
        progress.best_epoch = len(progress.history) - 1
    elif not progress.best or losses["validation"] < progress.history[progress.best_epoch]["validation"]:
        progress.best_epoch, progress.best = len(progress.history) - 1, snapshot(network)
