"""XII: its four stages of training, and speech from it with partial feedback."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import mse_loss
from torch.nn.utils.rnn import pad_sequence

from decoding.models.base import Fitting
from decoding.models.ets.framing import Framing
from decoding.models.ets.network import XNetwork
from decoding.models.ets.options import EtsOptions, scaled_epochs
from decoding.models.ets.pairing import Pair
from decoding.models.ets.surrogates import Surrogates
from decoding.neural.loop import Stage, run_stage

# Silent surrogate frames are drawn this much less often than others: there is little to learn from them.
_SILENT_WEIGHT = 0.25
_FRAMES_OF_A_SURROGATE = 12
# A batch may hold silence alone.
_LEAST_POWER = 1e-4


@dataclass(frozen=True)
class Inputs:
    """What a stage shows XII; the rest is zeros. Its targets are always both the EEG and the speech."""

    name: str
    eeg: bool
    speech: bool
    last: bool = False


STAGES = (
    Inputs("xii-1-eeg-and-speech", eeg=True, speech=True),
    Inputs("xii-2-eeg-and-silence", eeg=True, speech=False),
    Inputs("xii-3-zeros-and-speech", eeg=False, speech=True),
    Inputs("xii-4-eeg-and-silence", eeg=True, speech=False, last=True),
)


class _Frames(NamedTuple):
    """`eeg_before` lies one hop earlier."""

    eeg: Tensor
    eeg_before: Tensor
    speech: Tensor


@dataclass(frozen=True)
class Synthesizer:
    """`framing` is the speech's. An EEG frame may be longer, and starts `lead` samples before its speech frame."""

    network: XNetwork
    framing: Framing
    eeg_framing: Framing
    lead: int
    options: EtsOptions
    n_speech_columns: int

    @torch.no_grad()
    def speak(self, trials: Sequence[Tensor]) -> list[Tensor]:
        """Coded speech for each trial's coded EEG. The trials only share a batch."""
        frames = [self._cut_eeg(eeg, self.framing.starts(len(eeg))) for eeg in trials]
        heard, spoken = torch.zeros(len(trials), self.n_speech_columns, self.framing.size), []
        for eeg in pad_sequence(frames):
            spoken.append(self.network(eeg, heard)[1])
            if self.options.feedback:
                heard = self.framing.carried_over(spoken[-1])
        return [
            self.framing.overlap_add(speech[: len(own)], len(eeg))
            for speech, own, eeg in zip(torch.stack(spoken, dim=1), frames, trials, strict=True)
        ]

    def snr_db(self, pairs: Sequence[Pair]) -> Tensor:
        """Of the speech from imagined EEG, against the speech that it is paired with."""
        wanted = torch.cat([pair.speech[pair.warp] for pair in pairs])
        error = torch.cat(self.speak([pair.imagined for pair in pairs])) - wanted
        return 10 * torch.log10((wanted.square().sum() + 1e-9) / (error.square().sum() + 1e-9))

    def fit(
        self,
        train: Sequence[Pair],
        validation: Sequence[Pair],
        surrogates: Surrogates | None,
        fitting: Fitting,
    ) -> None:
        for inputs, multiple in zip(STAGES, self.options.stage_epochs, strict=True):
            run_stage(self._stage(inputs, multiple, surrogates, fitting), train, validation, fitting)

    def _stage(
        self, inputs: Inputs, multiple: float, surrogates: Surrogates | None, fitting: Fitting
    ) -> Stage[Pair]:
        def losses(pairs: Sequence[Pair]) -> Iterator[tuple[str, Tensor]]:
            frames = self._real_frames(pairs)
            if surrogates:
                frames.append(self._surrogate_frames(self.options.surrogate_frames * len(pairs), surrogates))
            yield "loss", self._loss(frames, inputs)

        def validation_loss(pairs: Sequence[Pair]) -> Tensor:
            # The share of the speech's power that is error: least where the SNR is highest.
            if inputs.last:
                return 10 ** (-self.snr_db(pairs) / 10)
            return self._loss(self._real_frames(pairs), inputs)

        settings = scaled_epochs(fitting.training, multiple)
        if inputs.last:
            settings = settings.model_copy(update={"patience": 0})
        parameters = {"loss": self.network.parameters()}
        return Stage(inputs.name, self.network, parameters, losses, validation_loss, settings)

    def _cut_eeg(self, eeg: Tensor, starts: Tensor) -> Tensor:
        return self.eeg_framing.cut(eeg, starts - self.lead)

    def _frames(self, eeg: Tensor, starts: Tensor, speech: Tensor, speech_starts: Tensor) -> _Frames:
        now, before = self._cut_eeg(eeg, torch.cat([starts, starts - self.framing.hop])).chunk(2)
        return _Frames(now, before, self.framing.cut(speech, speech_starts))

    def _starts(self, n_samples: int) -> Tensor:
        if not self.network.training:
            return self.framing.starts(n_samples)
        starts = self.framing.starts(n_samples, self.options.jitter)
        return starts[torch.randperm(len(starts))[: math.ceil(self.options.real_share * len(starts))]]

    def _real_frames(self, pairs: Sequence[Pair]) -> list[_Frames]:
        """Of each imagined phase, and of each denoised overt one."""
        frames = []
        for pair in pairs:
            starts, overt_starts = self._starts(len(pair.imagined)), self._starts(len(pair.denoised))
            paired_starts = self.framing.paired_starts(starts, pair.warp)
            frames.append(self._frames(pair.imagined, starts, pair.speech, paired_starts))
            frames.append(self._frames(pair.denoised, overt_starts, pair.speech, overt_starts))
        return frames

    def _surrogate_frames(self, n_frames: int, surrogates: Surrogates) -> _Frames:
        trials = surrogates.draw(math.ceil(n_frames / _FRAMES_OF_A_SURROGATE))
        eeg, speech = (signal.flatten(0, 1) for signal in trials)
        level = speech.square().sum(dim=1)
        weights = torch.where(level > 0.1 * level.mean(), 1.0, _SILENT_WEIGHT)
        starts = torch.multinomial(weights, n_frames, replacement=True) - self.framing.length // 2
        return self._frames(eeg, starts, speech, starts)

    def _loss(self, frames: Sequence[_Frames], inputs: Inputs) -> Tensor:
        """As a share of the speech's power."""
        eeg, eeg_before, speech = (torch.cat(each) for each in zip(*frames, strict=True))
        heard = speech * inputs.speech
        if inputs.last and self.options.feedback and self.options.feedback_share:
            chosen = torch.rand(len(eeg)) < self.options.feedback_share
            with torch.no_grad():
                heard[chosen] = self.framing.carried_over(self.network(eeg_before[chosen], heard[chosen])[1])
        eeg_out, speech_out = self.network(eeg * inputs.eeg, heard)
        error = mse_loss(speech_out, speech) + self.options.eeg_weight * mse_loss(eeg_out, eeg)
        return error / speech.square().mean().clamp(min=_LEAST_POWER)
