"""Training where the speech module and its flow are both frozen. Each trial's speech passes through them once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from decoding.data.example import Example, Scale, fit_scale
from decoding.data.scratch import ScratchArrays
from decoding.fitting import Fitting
from decoding.models.fesde.excerpts import jittered
from decoding.models.fesde.layers import time_mask
from decoding.models.fesde.network import Network
from decoding.models.fesde.posterior import Gaussian
from decoding.models.fesde.surrogates import Surrogate, surrogates_of
from decoding.neural.batches import Batch
from decoding.neural.loop import Stage, run_stage
from decoding.synthesis.components import canonical_components
from studyio.progress import progress


def fit_components(network: Network, train: Sequence[Example], levels: list[np.ndarray], rate: float) -> None:
    assert network.components is not None
    scale = fit_scale(levels)
    pairs = ((example.eeg, scale.apply(level)) for example, level in zip(train, levels, strict=True))
    network.components.copy_(torch.tensor(canonical_components(pairs, rate, network.components.shape[1])))


def as_components(network: Network, examples: Sequence[Example]) -> list[Example]:
    assert network.components is not None
    weights, scratch = network.components.cpu().numpy(), ScratchArrays()
    scale = Scale(np.zeros(weights.shape[1]), np.ones(weights.shape[1]))
    return [replace(each, unscaled_eeg=scratch.keep(each.eeg @ weights), scale=scale) for each in examples]


@torch.no_grad()
def flowed_speech(
    network: Network, examples: Sequence[Example], waveform_of: Callable[[Example], Tensor], device: str
) -> list[Example]:
    """Each with the mean and the log SD of its speech, after the flow, as its target: (frames, 2 * latent)."""
    scratch, found = ScratchArrays(), []
    for example in progress(examples, "Encoding the speech"):
        (mean, log_sd), mask = network.posterior([waveform_of(example).to(device)])
        # A coupling shifts the channels and reverses them. Its shift is taken at the mean.
        turned = log_sd.flip(1) if network.options.flow.couplings % 2 else log_sd
        target = torch.cat([network.flow(mean, mask), turned], dim=1)[0].T
        found.append(replace(example, target=scratch.keep(target.cpu().numpy())))
    return found


def train_prenet(
    network: Network,
    train: Sequence[Example],
    levels: Sequence[np.ndarray],
    validation: Sequence[Example],
    rate: float,
    fitting: Fitting,
) -> None:
    """The examples come from `flowed_speech`. The KL on `validation` chooses the epoch to keep."""
    options, frame_rate = network.options, network.options.speech.frame_rate
    network.requires_grad_(False)
    trained: dict[str, nn.Module] = {"speech": network.prenet}
    if not options.pretrains_eeg:
        trained["eeg"] = network.eeg

    def losses_of(examples: Sequence[Example]) -> Iterator[tuple[str, Tensor]]:
        batch = Batch.of(examples, fitting.device)
        n_frames = torch.tensor([len(each.speech) for each in batch.examples], device=fitting.device)
        flowed = batch.speech.mT
        mask = time_mask(n_frames, flowed.shape[2])
        return network.prenet_losses(batch.eeg.mT, batch.lengths, Gaussian(*flowed.chunk(2, dim=1)), mask)

    def losses(items: Sequence[Example | Surrogate]) -> Iterator[tuple[str, Tensor]]:
        drawn = (item.draw() if isinstance(item, Surrogate) else item for item in items)
        return losses_of(
            [jittered(each, round(options.jitter_s * frame_rate), rate / frame_rate) for each in drawn]
        )

    def validation_loss(items: Sequence[Example | Surrogate]) -> Tensor:
        return dict(losses_of([item for item in items if isinstance(item, Example)]))["speech"]

    ours = options.for_frozen_flow
    surrogates = surrogates_of(train, levels, rate) if ours.surrogates else []
    modules = nn.ModuleDict(trained).requires_grad_()
    parameters = {loss: module.parameters() for loss, module in trained.items()}
    stage = Stage[Example | Surrogate](
        options.configuration, modules, parameters, losses, validation_loss, ours.schedule(fitting.training)
    )
    items: list[Example | Surrogate] = [*train, *surrogates * ours.surrogates]
    run_stage(stage, items, validation, fitting)
