"""Krishna's transducer: an LSTM encoder and an LSTM prediction network over characters, joined through tanh."""

from collections.abc import Sequence

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.example import Example
from decoding.fitting import Fitting
from decoding.neural.batches import Batch, frame_mask
from decoding.neural.recurrent import Recurrent
from decoding.text.alphabet import BLANK, END
from decoding.text.ctc_loss import ctc_loss
from decoding.text.recogniser import Labels, Recogniser, RecogniserOptions
from decoding.text.search import accumulate
from decoding.text.transducer_loss import transducer_loss
from studyio.errors import UserError

MAX_JOINT_VALUES = 2**29


class TransducerOptions(RecogniserOptions):
    prediction_units: int = Field(128, ge=1, le=4096)
    joint_units: int = Field(128, ge=1, le=4096)
    # The joint network sees the mean of this many encoder frames at a time.
    pooling: int = Field(1, ge=1, le=100)
    # Of a CTC loss on the encoder, in training only.
    ctc_weight: float = Field(0.0, ge=0)
    # The share of fed characters that training blanks, so that the model must look at the EEG.
    character_dropout: float = Field(0.0, ge=0, le=1)


class TransducerNetwork(nn.Module):
    def __init__(self, n_features: int, n_labels: int, options: TransducerOptions) -> None:
        super().__init__()
        self.pooling = options.pooling
        self.encoder = Recurrent("lstm", n_features, options.units, options.bidirectional)
        self.dropout = nn.Dropout(options.dropout)
        self.embedding = nn.Embedding(n_labels, options.prediction_units)
        self.prediction = nn.LSTM(options.prediction_units, options.prediction_units, batch_first=True)
        self.from_encoder = nn.Linear(options.units, options.joint_units)
        self.from_prediction = nn.Linear(options.prediction_units, options.joint_units, bias=False)
        self.dense = nn.Linear(options.joint_units, n_labels)
        self.ctc = nn.Linear(options.units, n_labels) if options.ctc_weight else None

    def encode(self, eeg: Tensor, lengths: Tensor) -> Tensor:
        return self.dropout(self.encoder(eeg, lengths))

    def pool(self, states: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """The encoder's side of the joint network (batch, steps, joint units), and each example's steps."""
        real = states * frame_mask(lengths, states.shape[1])[..., None]
        groups = functional.pad(real, (0, 0, 0, -real.shape[1] % self.pooling)).unflatten(
            1, (-1, self.pooling)
        )
        return self.from_encoder(groups.mean(dim=2)), (lengths + self.pooling - 1) // self.pooling

    def predict(
        self, labels: Tensor, state: tuple[Tensor, Tensor] | None = None
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """The prediction network's side (batch, labels, joint units), and its state after the last label."""
        outputs, after = self.prediction(self.embedding(labels), state)
        return self.from_prediction(self.dropout(outputs)), after

    def join(self, heard: Tensor, expected: Tensor) -> Tensor:
        """Logits (batch, steps, labels written + 1, alphabet)."""
        return self.dense((heard[:, :, None] + expected[:, None]).tanh_())


class TransducerPrefixes:
    """`_written` is (prefixes, steps): the log probability, over all alignments, of the prefix at each step."""

    def __init__(self, network: TransducerNetwork, eeg: Tensor) -> None:
        self._network, lengths = network, torch.tensor([len(eeg)])
        self._heard = network.pool(network.encode(eeg[None], lengths), lengths)[0]
        arriving = np.full((1, self._heard.shape[1]), -np.inf)
        arriving[0, 0] = 0.0
        self._write(np.array([BLANK]), None, arriving)

    def scores(self) -> np.ndarray:
        peak = self._written.max(axis=1, keepdims=True)
        onward = np.exp(self._written - peak)[:, None] @ self._log_probs.exp().numpy()
        with np.errstate(divide="ignore"):
            scores = np.log(onward[:, 0]) + peak
        scores[:, END] = self._written[:, -1] + self._log_probs[:, -1, BLANK].numpy()
        return scores

    def extend(self, parents: np.ndarray, labels: np.ndarray) -> None:
        arriving = self._written[parents] + self._log_probs.numpy()[parents, :, labels]
        self._write(labels, (self._state[0][:, parents], self._state[1][:, parents]), arriving)

    def _write(self, labels: np.ndarray, state: tuple[Tensor, Tensor] | None, arriving: np.ndarray) -> None:
        expected, self._state = self._network.predict(torch.tensor(labels)[:, None], state)
        self._log_probs = self._network.join(self._heard, expected)[:, :, 0].log_softmax(dim=-1).double()
        blanks = self._log_probs[:, :-1, BLANK].numpy()
        self._written = accumulate(arriving, np.hstack([np.zeros((len(labels), 1)), blanks]))


class Transducer(Recogniser):
    method = "an LSTM transducer"
    Options = TransducerOptions
    options: TransducerOptions

    def build(self) -> nn.Module:
        return TransducerNetwork(self.n_inputs, self.alphabet.n_labels, self.options)

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        n_steps = max(map(len, train)) / self.options.pooling
        width = max(self.options.joint_units, self.alphabet.n_labels)
        n_values = min(fitting.training.batch_size, len(train)) * n_steps * self.facts["longest_text"] * width
        if n_values > MAX_JOINT_VALUES:
            raise UserError(
                f"The transducer's joint network would hold {n_values / 2**28:.1f} GB for a batch, and the limit "
                f"is {MAX_JOINT_VALUES / 2**28:g} GB. Lower training.batch_size, or raise options.pooling."
            )
        super().train(train, validation, fitting)

    def loss(self, batch: Batch) -> Tensor:
        network, labels = self.network, Labels.of(batch, self.alphabet)
        states = network.encode(batch.eeg, batch.lengths)
        heard, n_steps = network.pool(states, batch.lengths)
        fed = labels.blanked(self.options.character_dropout if network.training else 0.0)
        expected, _ = network.predict(functional.pad(fed, (1, 0), value=BLANK))
        losses = transducer_loss(network.join(heard, expected), labels.padded, n_steps, labels.lengths)
        loss = (losses / labels.lengths.clamp(min=1)).mean()
        if network.ctc is None:
            return loss
        return loss + self.options.ctc_weight * ctc_loss(network.ctc(states), batch.lengths, labels)

    def prefixes(self, eeg: Tensor) -> TransducerPrefixes:
        return TransducerPrefixes(self.network, eeg)
