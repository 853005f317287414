"""Krishna's attention recogniser: a GRU encoder, and a GRU decoder that writes a word at each step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.example import Example
from decoding.neural.batches import Batch, frame_mask, masked_mean
from decoding.neural.recurrent import Recurrent
from decoding.text.alphabet import END, Alphabet
from decoding.text.ctc_loss import ctc_loss
from decoding.text.recogniser import Labels, Recogniser, RecogniserOptions


class AttentionOptions(RecogniserOptions):
    embedding: int = Field(256, ge=1, le=4096)
    # Of a CTC loss over characters on the encoder, in training only.
    ctc_weight: float = Field(0.0, ge=0)
    # The share of fed words that training blanks, so that the decoder must look at the EEG.
    word_dropout: float = Field(0.0, ge=0, le=1)


@dataclass(frozen=True)
class Encoded:
    """`states` and `keys` are (batch, frames, units); `mask` is (batch, frames)."""

    states: Tensor
    keys: Tensor
    mask: Tensor

    @property
    def mean(self) -> Tensor:
        return (self.states * self.mask[..., None]).sum(dim=1) / self.mask.sum(dim=1, keepdim=True)


class AttentionNetwork(nn.Module):
    def __init__(self, n_features: int, n_words: int, n_characters: int, options: AttentionOptions) -> None:
        super().__init__()
        units = options.units
        self.encoder = Recurrent("gru", n_features, units, options.bidirectional)
        self.dropout = nn.Dropout(options.dropout)
        self.key = nn.Linear(units, units, bias=False)
        self.embedding = nn.Embedding(n_words, options.embedding)
        self.decoder = nn.GRUCell(options.embedding + units, units)
        self.dense = nn.Linear(2 * units, n_words)
        self.ctc = nn.Linear(units, n_characters) if options.ctc_weight else None

    def encode(self, eeg: Tensor, lengths: Tensor) -> Encoded:
        states = self.dropout(self.encoder(eeg, lengths))
        return Encoded(states, self.key(states) / states.shape[-1] ** 0.5, frame_mask(lengths, eeg.shape[1]))

    def step(self, encoded: Encoded, words: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The next word's logits and the new state, from the last word (batch,) and state (batch, units)."""
        match = (state[:, None] @ encoded.keys.mT).masked_fill(~encoded.mask[:, None], -torch.inf)
        context = (match.softmax(dim=-1) @ encoded.states)[:, 0]
        state = self.decoder(torch.cat([self.embedding(words), context], dim=-1), state)
        return self.dense(torch.cat([self.dropout(state), context], dim=-1)), state

    def forced(self, encoded: Encoded, words: Tensor) -> Tensor:
        """Logits (batch, words + 1, labels), when fed the start and then `words`."""
        state, logits = encoded.mean, []
        for fed in functional.pad(words, (1, 0), value=END).T:
            scores, state = self.step(encoded, fed, state)
            logits.append(scores)
        return torch.stack(logits, dim=1)


class AttentionPrefixes:
    def __init__(self, network: AttentionNetwork, eeg: Tensor) -> None:
        self._network, self._encoded = network, network.encode(eeg[None], torch.tensor([len(eeg)]))
        self._states, self._scores = self._encoded.mean, np.zeros((1, 1))
        self.extend(np.array([0]), np.array([END]))

    def scores(self) -> np.ndarray:
        return self._scores

    def extend(self, parents: np.ndarray, labels: np.ndarray) -> None:
        logits, self._states = self._network.step(self._encoded, torch.tensor(labels), self._states[parents])
        self._scores = self._scores[parents, labels][:, None] + logits.log_softmax(dim=-1).numpy()


class Attention(Recogniser):
    method = "a GRU encoder and decoder with attention"
    Options = AttentionOptions
    unit = scored_in = "words"
    options: AttentionOptions

    @property
    def _characters(self) -> Alphabet:
        return Alphabet(self.facts["characters"], "characters")

    def study(self, train: Sequence[Example]) -> None:
        super().study(train)
        self.facts["characters"] = Alphabet.of((e.trial.words for e in train), "characters").tokens

    def build(self) -> nn.Module:
        sizes = self.n_inputs, self.alphabet.n_labels, self._characters.n_labels
        return AttentionNetwork(*sizes, self.options)

    def loss(self, batch: Batch) -> Tensor:
        encoded, labels = self.network.encode(batch.eeg, batch.lengths), Labels.of(batch, self.alphabet)
        fed = labels.blanked(self.options.word_dropout if self.network.training else 0.0)
        wanted = functional.pad(labels.padded, (0, 1), value=END)
        losses = functional.cross_entropy(self.network.forced(encoded, fed).mT, wanted, reduction="none")
        loss = masked_mean(losses, frame_mask(labels.lengths + 1, wanted.shape[1]))
        if self.network.ctc is None:
            return loss
        spelling = ctc_loss(
            self.network.ctc(encoded.states), batch.lengths, Labels.of(batch, self._characters)
        )
        return loss + self.options.ctc_weight * spelling

    def prefixes(self, eeg: Tensor) -> AttentionPrefixes:
        return AttentionPrefixes(self.network, eeg)
