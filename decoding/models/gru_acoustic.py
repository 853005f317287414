"""Krishna's regression from EEG features to 16 acoustic features, with a GRU of its own for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from decoding.data.example import Example
from decoding.fitting import Fitting
from decoding.neural.batches import masked_mean
from decoding.neural.loop import Stage, run_stage
from decoding.speech.targets import ACOUSTIC_COLUMNS
from decoding.synthesis.recurrent import RecurrentRegressor
from decoding.synthesis.regression import CausalOptions, CausalRegression
from studyio.progress import progress


class GruOptions(CausalOptions):
    hidden: int = Field(128, ge=1, le=4096)
    dropout: float = Field(0.2, ge=0, lt=1)


class _SideBySide(nn.ModuleDict):
    def forward(self, eeg: Tensor) -> Tensor:
        return torch.cat([network(eeg) for network in self.values()], dim=-1)

    def step(self, eeg: Tensor, states: Any) -> tuple[Tensor, Any]:
        networks: list[Any] = list(self.values())
        pairs = zip(networks, states or [None] * len(networks), strict=True)
        frames, states = zip(*(network.step(eeg, state) for network, state in pairs), strict=True)
        return torch.cat(frames, dim=-1), states


class GruAcoustic(CausalRegression):
    method = "a GRU network"
    Options = GruOptions
    options: GruOptions
    targets = ("acoustic",)

    def guide(self, example: Example) -> np.ndarray:
        """All but the two widest features, which would bring thousands of lagged columns."""
        wide = np.r_[ACOUSTIC_COLUMNS["mel_power"], ACOUSTIC_COLUMNS["tempogram"]]
        return np.delete(example.speech, wide, axis=1)

    def build(self) -> nn.Module:
        def regressor(columns: slice) -> nn.Module:
            gru = nn.GRU(self.n_inputs, self.options.hidden, batch_first=True)
            return RecurrentRegressor(gru, columns.stop - columns.start, self.options.dropout)

        return _SideBySide({name: regressor(columns) for name, columns in ACOUSTIC_COLUMNS.items()})

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        for name in progress(list(ACOUSTIC_COLUMNS), "Acoustic features"):
            run_stage(self._stage(name, fitting.device), train, validation, fitting)

    def _stage(self, name: str, device: str) -> Stage[Example]:
        def loss(examples: Sequence[Example]) -> Tensor:
            batch = self.batch(examples, device)
            wanted = self.wanted(batch)[..., ACOUSTIC_COLUMNS[name]]
            return masked_mean(
                (self.delayed(self.network[name], self.inputs(batch)) - wanted) ** 2, batch.mask
            )

        parameters = {"loss": self.network[name].parameters()}
        return Stage(name, self.network, parameters, lambda examples: iter([("loss", loss(examples))]), loss)
