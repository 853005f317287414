"""LSTM layers and a dense layer, trained on RMSE: a model by itself, and the generator of the GANs."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field
from torch import Tensor, nn

from decoding.data.example import Example, Scale
from decoding.neural.batches import Batch
from decoding.neural.shares import batch_mean
from decoding.synthesis.recurrent import RecurrentRegressor
from decoding.synthesis.regression import CausalOptions, CausalRegression


class LstmOptions(CausalOptions):
    hidden: int = Field(128, ge=1, le=4096)
    layers: int = Field(2, ge=1, le=16)
    dropout: float = Field(0.0, ge=0, lt=1)
    # Give every coefficient the same weight. In the paper's loss the level, c0, outweighs all the others.
    weigh_equally: bool = False


class LstmRegression(CausalRegression):
    Options = LstmOptions
    options: LstmOptions

    def target_scale(self, train: Sequence[Example]) -> Scale:
        scale = super().target_scale(train)
        if self.options.weigh_equally:
            return scale
        return Scale(scale.mean, np.full_like(scale.sd, np.sqrt(np.mean(scale.sd**2))))

    def build(self) -> nn.Module:
        options = self.options
        between_layers = options.dropout if options.layers > 1 else 0.0
        lstm = nn.LSTM(
            self.n_inputs, options.hidden, options.layers, batch_first=True, dropout=between_layers
        )
        return RecurrentRegressor(lstm, self.shape.n_outputs, options.dropout)

    def loss(self, batch: Batch) -> Tensor:
        return batch_mean(super().loss(batch)).sqrt()
