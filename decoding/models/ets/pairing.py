"""XI, and the loop that pairs imagined EEG with speech by way of the overt EEG, which is in step with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import mse_loss, pad

from decoding.fitting import Fitting
from decoding.models.ets.framing import Framing
from decoding.models.ets.network import XNetwork
from decoding.models.ets.options import EtsOptions, scaled_epochs
from decoding.models.ets.warping import best_columns, margin_for, squared_distances
from decoding.neural.loop import Stage, run_stage


@dataclass(frozen=True)
class Pair:
    """One trial's coded signals, each (samples, columns). `speech` and `denoised` are in step with `overt`.

    `warp` gives the overt sample for each imagined one.
    """

    imagined: Tensor
    overt: Tensor
    speech: Tensor
    warp: Tensor
    denoised: Tensor

    @classmethod
    def unaligned(cls, imagined: Tensor, overt: Tensor, speech: Tensor) -> "Pair":
        return cls(imagined, overt, speech, torch.arange(len(imagined)).clamp(max=len(overt) - 1), overt)

    def __len__(self) -> int:
        return len(self.imagined)


def warp_to(imagined: Tensor, guide: Tensor, penalty: float) -> Tensor:
    """The guide's sample for each imagined one. `penalty` is in units of the imagined EEG's power."""
    margin = margin_for(len(imagined), len(guide))
    costs = squared_distances(imagined.numpy(), pad(guide, (0, 0, margin, margin)).numpy())
    columns = best_columns(costs, penalty * float(imagined.square().mean()))
    return (torch.tensor(columns) - margin).clamp(0, len(guide) - 1)


# Gives the frames of overt EEG, real or made up, that go with the imagined frames at some starts.
_OvertFrames = Callable[[Pair, Tensor], Tensor]


@dataclass(frozen=True)
class Denoiser:
    """XI takes overt and imagined frames, and both of its outputs learn to give the imagined ones."""

    network: XNetwork
    framing: Framing
    options: EtsOptions

    @torch.no_grad()
    def denoise_frames(self, overt: Tensor, imagined: Tensor | None = None) -> Tensor:
        first, second = self.network(overt, torch.zeros_like(overt) if imagined is None else imagined)
        return (first + second) / 2

    def denoise(self, overt: Tensor) -> Tensor:
        """The imagined side stays blank: a copy of it in the output would hold DTW to the pairing it has."""
        return self.framing.overlap_add(self.denoise_frames(self.framing.cut(overt)), len(overt))

    def find_warp(self, imagined: Tensor, overt: Tensor) -> Tensor:
        return warp_to(imagined, self.denoise(overt), self.options.warp_penalty)

    def fit(
        self, train: Sequence[Pair], validation: Sequence[Pair], fitting: Fitting
    ) -> tuple[list[Pair], list[Pair], list[float]]:
        """Both sides, aligned and with their overt EEG denoised, and XI's relative error after each round."""
        self._run("xi-0-pretraining", self._noisy_imagined, train, validation, fitting)
        errors: list[float] = []
        for number in range(1, self.options.rounds + 1):
            train, validation = self._aligned(train), self._aligned(validation)
            self._run(f"xi-{number}-pairing", self._paired_overt, train, validation, fitting)
            with torch.no_grad():
                errors.append(float(self._loss(validation or train, self._paired_overt)))
            if errors[-1] < self.options.loss_threshold:
                break
        train, validation = (
            [replace(pair, denoised=self.denoise(pair.overt)) for pair in self._aligned(side)]
            for side in (train, validation)
        )
        return train, validation, errors

    def _aligned(self, pairs: Sequence[Pair]) -> list[Pair]:
        return [replace(pair, warp=self.find_warp(pair.imagined, pair.overt)) for pair in pairs]

    def _noisy_imagined(self, pair: Pair, starts: Tensor) -> Tensor:
        sd = pair.imagined.square().mean().sqrt() * 10 ** (-self.options.pretraining_snr_db / 20)
        return self.framing.cut(pair.imagined + sd * torch.randn_like(pair.imagined), starts)

    def _paired_overt(self, pair: Pair, starts: Tensor) -> Tensor:
        return self.framing.cut(pair.overt, self.framing.paired_starts(starts, pair.warp))

    def _loss(self, pairs: Sequence[Pair], overt_frames: _OvertFrames) -> Tensor:
        """As a share of the imagined EEG's power. Outside training, the imagined side is always blank."""
        training, framing = self.network.training, self.framing
        places = [(pair, framing.starts(len(pair), training and self.options.jitter)) for pair in pairs]
        overt = torch.cat([overt_frames(pair, starts) for pair, starts in places])
        imagined = torch.cat([framing.cut(pair.imagined, starts) for pair, starts in places])
        shown = (torch.rand(len(imagined), 1, 1) >= self.options.blank_share) & training
        first, second = self.network(overt, imagined * shown)
        error = (mse_loss(first, imagined) + mse_loss(second, imagined)) / 2
        return error / imagined.square().mean().clamp(min=1e-12)

    def _run(
        self,
        name: str,
        overt_frames: _OvertFrames,
        train: Sequence[Pair],
        validation: Sequence[Pair],
        fitting: Fitting,
    ) -> None:
        def loss(pairs: Sequence[Pair]) -> Tensor:
            return self._loss(pairs, overt_frames)

        def losses(pairs: Sequence[Pair]) -> Iterator[tuple[str, Tensor]]:
            yield "loss", loss(pairs)

        settings = scaled_epochs(fitting.training, self.options.xi_epochs)
        stage = Stage(name, self.network, {"loss": self.network.parameters()}, losses, loss, settings)
        run_stage(stage, train, validation, fitting)
