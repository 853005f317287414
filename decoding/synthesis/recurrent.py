"""Recurrent layers and a dense layer on every frame: Krishna's regression model and his generator."""

from typing import Any

from torch import Tensor, nn


class RecurrentRegressor(nn.Module):
    """(batch, frames, n_features) to (batch, frames, n_outputs)."""

    def __init__(self, recurrent: nn.RNNBase, n_outputs: int, dropout: float) -> None:
        super().__init__()
        self.recurrent = recurrent
        self.dropout = nn.Dropout(dropout)
        self.dense = nn.Linear(recurrent.hidden_size, n_outputs)

    def forward(self, eeg: Tensor) -> Tensor:
        return self.dense(self.dropout(self.recurrent(eeg)[0]))

    def step(self, eeg: Tensor, state: Any) -> tuple[Tensor, Any]:
        """The next frames, from the state that the last step left."""
        hidden, state = self.recurrent(eeg, state)
        return self.dense(hidden), state
