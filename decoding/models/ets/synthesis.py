"""XII: its four stages of training, and speech from it with partial feedback."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import mse_loss, pad
from torch.nn.utils.rnn import pad_sequence

from decoding.fitting import Fitting, TrainingSettings
from decoding.models.ets.framing import Framing
from decoding.models.ets.network import XNetwork
from decoding.models.ets.options import EtsOptions, scaled_epochs
from decoding.models.ets.pairing import Pair
from decoding.models.ets.surrogates import Surrogates
from decoding.neural.loop import Stage, run_stage

# A batch may hold silence alone.
_LEAST_POWER = 1e-4
# Under this share of the speech's power, the root of an error is rounded off.
_SMALL_ERROR = 0.02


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

    def speak_in_passes(self, eeg: Tensor) -> Tensor:
        """The mean over frames that are laid on the trial in several ways, each with its own feedback."""
        hop, n_passes = self.framing.hop, self.options.passes
        delays = [index * hop // n_passes for index in range(n_passes)]
        passes = self.speak([pad(eeg, (0, 0, delay, 0)) for delay in delays])
        return torch.stack([speech[delay:] for speech, delay in zip(passes, delays, strict=True)]).mean(dim=0)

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
        if self.options.gated:
            eeg = torch.cat([self.eeg_framing.cut(pair.imagined) for pair in train])
            self.network.fit_scales(eeg, torch.cat([self.framing.cut(pair.speech) for pair in train]))
        for inputs, multiple in zip(STAGES, self.options.stage_epochs, strict=True):
            stage = self._stage(inputs, scaled_epochs(fitting.training, multiple), surrogates, validation)
            # One call checks all validation trials: with feedback, many take little longer than one.
            run_stage(stage, train, validation[:1], fitting)

    def _stage(
        self,
        inputs: Inputs,
        settings: TrainingSettings,
        surrogates: Surrogates | None,
        validation: Sequence[Pair],
    ) -> Stage[Pair]:
        def losses(pairs: Sequence[Pair]) -> Iterator[tuple[str, Tensor]]:
            frames = self._real_frames(pairs)
            if surrogates:
                frames.append(self._surrogate_frames(self.options.surrogate_frames * len(pairs), surrogates))
            yield "loss", self._loss(frames, inputs)

        def validation_loss(_: Sequence[Pair]) -> Tensor:
            # The share of the speech's power that is error: least where the SNR is highest.
            if inputs.last:
                return 10 ** (-self.snr_db(validation) / 10)
            return self._loss(self._real_frames(validation), inputs)

        if inputs.last:
            settings = settings.model_copy(update={"patience": 0})
        parameters = {"loss": self.network.parameters()}
        return Stage(inputs.name, self.network, parameters, losses, validation_loss, settings)

    def _cut_eeg(self, eeg: Tensor, starts: Tensor) -> Tensor:
        return self.eeg_framing.cut(eeg, starts - self.lead)

    def _now_and_before(self, eeg: Tensor, starts: Tensor) -> Tensor:
        return self._cut_eeg(eeg, torch.cat([starts, starts - self.framing.hop]))

    def _frames(self, eeg: Tensor, starts: Tensor, speech: Tensor, speech_starts: Tensor) -> _Frames:
        now, before = self._now_and_before(eeg, starts).chunk(2)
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
        """Each frame has a trial and a background of its own: frames of one trial would teach much the same."""
        middles, others = surrogates.draw(n_frames)
        starts = middles - self.framing.length // 2
        responses = self._now_and_before(surrogates.responses, starts)
        now, before = (responses + self._now_and_before(surrogates.backgrounds, others)).chunk(2)
        return _Frames(now, before, self.framing.cut(surrogates.speech, starts))

    def _loss(self, frames: Sequence[_Frames], inputs: Inputs) -> Tensor:
        """As a share of the speech's power."""
        eeg, eeg_before, speech = (torch.cat(each) for each in zip(*frames, strict=True))
        heard = speech * inputs.speech
        if inputs.last and self.options.feedback and self.options.feedback_share:
            chosen = torch.rand(len(eeg)) < self.options.feedback_share
            with torch.no_grad():
                heard[chosen] = self.framing.carried_over(self.network(eeg_before[chosen], heard[chosen])[1])
        eeg_out, speech_out = self.network(eeg * inputs.eeg, heard)
        power = speech.square().mean().clamp(min=_LEAST_POWER)
        errors = (speech_out - speech).square().mean(dim=(1, 2)) / power
        if self.options.root_loss:
            errors = (errors + _SMALL_ERROR).sqrt()
        return errors.mean() + self.options.eeg_weight * mse_loss(eeg_out, eeg) / power
