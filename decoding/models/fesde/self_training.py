"""How each module is pre-trained by itself: on EEG without labels, and on speech without EEG."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from decoding.data.example import Scale
from decoding.fitting import Fitting
from decoding.models.fesde.discriminators import Discriminators
from decoding.models.fesde.eeg_module import EegModule
from decoding.models.fesde.excerpts import Excerpts, fitted_to, level_gain, n_windows
from decoding.models.fesde.losses import cosine_loss, kl_loss
from decoding.models.fesde.options import FesdeOptions
from decoding.models.fesde.posterior import Gaussian
from decoding.models.fesde.speech_module import SpeechModule
from decoding.models.fesde.wavenet import KERNEL
from decoding.neural.batches import padded
from decoding.neural.loop import Stage, run_stage
from decoding.neural.shares import own_rows


def _turns(n_excerpts: int) -> list[range]:
    """An epoch's items. They only count: each turn draws its excerpt when it comes."""
    return [range(1)] * n_excerpts


def pretrain_eeg_module(
    module: EegModule,
    eeg: Sequence[np.ndarray],
    scale: Scale,
    sfreq: float,
    options: FesdeOptions,
    fitting: Fitting,
) -> None:
    """Each array of `eeg` is (samples, channels), before scaling."""
    window = round(options.window_s * sfreq)
    excerpts = Excerpts(eeg, window)

    def losses(turns: Sequence[range]) -> Iterator[tuple[str, Tensor]]:
        drawn = [scale.apply(excerpts.draw()) for _ in turns]
        rows = own_rows(len(drawn))
        batch = padded(drawn, fitting.device)[rows].transpose(1, 2)
        n_samples = torch.tensor([len(each) for each in drawn[rows]], device=fitting.device)
        rebuilt = module.decode(module.encode(batch, n_samples), n_samples, batch.shape[2])
        yield "eeg", cosine_loss(batch, rebuilt)

    schedule = options.eeg_pretraining.schedule(fitting.training)
    stage = Stage("eeg-module", module, {"eeg": module.parameters()}, losses, settings=schedule)
    run_stage(stage, _turns(options.eeg_pretraining.excerpts or n_windows(eeg, window)), [], fitting)


def pretrain_speech_module(
    module: SpeechModule, discriminators: Discriminators, sounds: Sequence[np.ndarray], fitting: Fitting
) -> None:
    """As a variational autoencoder with a standard normal prior. `sounds` are at the module's audio rate."""
    options, gain = module.options, level_gain(sounds)
    speech, pretraining = options.speech, options.speech_pretraining
    # A segment, and what the encoder sees on both sides of it.
    length = (options.segment_frames + speech.encoder_layers * (KERNEL - 1)) * speech.hop
    excerpts = Excerpts(sounds, length)
    turns = _turns(pretraining.excerpts or n_windows(sounds, options.window_s * speech.audio_rate))

    def stage(name: str, judges: Discriminators | None, first_epoch: int, n_epochs: int) -> Stage[range]:
        def losses(batch: Sequence[range]) -> Iterator[tuple[str, Tensor]]:
            waveforms = list(
                padded([gain * fitted_to(excerpts.draw(), length) for _ in batch], fitting.device)
            )
            posterior, mask = module.posterior(waveforms)
            drawn, zeros = posterior.draw(), torch.zeros_like(posterior.mean)
            kl = kl_loss(drawn, posterior, Gaussian(zeros, zeros), mask)
            yield "kl", kl
            yield (
                "speech",
                options.losses.kl * kl + (yield from module.waveform_losses(drawn, waveforms, judges)),
            )

        networks = {"speech": module.speech_parts()} | ({"discriminators": judges} if judges else {})
        rate = schedule.learning_rate * schedule.decay**first_epoch
        settings = schedule.model_copy(update={"epochs": n_epochs, "learning_rate": rate})
        parameters = {loss: network.parameters() for loss, network in networks.items()}
        return Stage(name, nn.ModuleDict(networks), parameters, losses, settings=settings)

    schedule = pretraining.schedule(fitting.training)
    n_plain = round((1 - pretraining.adversarial_share) * schedule.epochs)
    if n_plain:
        run_stage(stage("speech-module", None, 0, n_plain), turns, [], fitting)
    if n_adversarial := schedule.epochs - n_plain:
        run_stage(
            stage("speech-module-adversarial", discriminators, n_plain, n_adversarial), turns, [], fitting
        )
