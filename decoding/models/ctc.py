"""Krishna's CTC recogniser: a GRU, a dense layer and a softmax over characters."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from decoding.data.example import Example
from decoding.neural.batches import Batch
from decoding.neural.recurrent import Recurrent
from decoding.text.ctc_loss import check_room_for_text, ctc_loss
from decoding.text.ctc_prefixes import CtcPrefixes
from decoding.text.recogniser import Labels, Recogniser, RecogniserOptions


class CtcNetwork(nn.Module):
    def __init__(self, n_features: int, n_labels: int, options: RecogniserOptions) -> None:
        super().__init__()
        self.encoder = Recurrent("gru", n_features, options.units, options.bidirectional)
        self.dropout = nn.Dropout(options.dropout)
        self.dense = nn.Linear(options.units, n_labels)

    def forward(self, eeg: Tensor, lengths: Tensor) -> Tensor:
        """Logits (batch, frames, labels)."""
        return self.dense(self.dropout(self.encoder(eeg, lengths)))


class Ctc(Recogniser):
    method = "a GRU network with the CTC loss"

    def study(self, train: Sequence[Example]) -> None:
        super().study(train)
        check_room_for_text(train, self.alphabet)

    def build(self) -> nn.Module:
        return CtcNetwork(self.n_inputs, self.alphabet.n_labels, self.options)

    def loss(self, batch: Batch) -> Tensor:
        return ctc_loss(
            self.network(batch.eeg, batch.lengths), batch.lengths, Labels.of(batch, self.alphabet)
        )

    def prefixes(self, eeg: Tensor) -> CtcPrefixes:
        logits = self.network(eeg[None], torch.tensor([len(eeg)]))[0]
        return CtcPrefixes(logits.log_softmax(dim=-1).numpy())

    def max_labels(self, n_frames: int) -> int:
        return n_frames
