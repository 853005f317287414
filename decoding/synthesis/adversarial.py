"""Krishna's adversarial training: the LSTM regression model is the generator, and a judge sees EEG and MFCCs."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from pydantic import Field
from torch import Tensor, nn

from decoding.data.example import Example
from decoding.fitting import Fitting
from decoding.neural.batches import masked_mean
from decoding.neural.loop import Stage, run_stage
from decoding.neural.shares import batch_mean
from decoding.synthesis.lstm import LstmOptions, LstmRegression

# From (batch, frames, outputs) of speech to a score for each example, given the batch's EEG.
Judge = Callable[[Tensor], Tensor]


class AdversarialOptions(LstmOptions):
    discriminator_hidden: int = Field(128, ge=1, le=4096)
    # For each step of the generator.
    discriminator_steps: int = Field(1, ge=1, le=100)
    # The weight of the RMSE in the generator's loss. The paper has none.
    reconstruction: float = Field(0.0, ge=0)


class Discriminator(nn.Module):
    """An LSTM for the EEG and one for the speech feed a third. Its last real step gives one logit."""

    def __init__(self, n_features: int, n_outputs: int, hidden: int) -> None:
        super().__init__()
        self.eeg = nn.LSTM(n_features, hidden, batch_first=True)
        self.speech = nn.LSTM(n_outputs, hidden, batch_first=True)
        self.joint = nn.LSTM(2 * hidden, hidden, batch_first=True)
        self.dense = nn.Linear(hidden, 1)

    def forward(self, eeg: Tensor, lengths: Tensor, speech: Tensor) -> Tensor:
        states = self.joint(torch.cat([self.eeg(eeg)[0], self.speech(speech)[0]], dim=-1))[0]
        return self.dense(states[torch.arange(len(states)), lengths - 1])[:, 0]


class Adversarial(LstmRegression):
    """Only the generator is kept, from the epoch with the lowest RMSE on validation data."""

    options: AdversarialOptions

    @abstractmethod
    def discriminator_loss(self, judge: Judge, real: Tensor, fake: Tensor) -> Tensor: ...

    @abstractmethod
    def generator_loss(self, judged: Tensor) -> Tensor: ...

    def constrain(self, discriminator: nn.Module) -> None:
        """Called after each of the discriminator's steps."""

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        sizes = (self.n_inputs, self.shape.n_outputs, self.options.discriminator_hidden)
        discriminator = Discriminator(*sizes).to(fitting.device)

        def losses(examples: Sequence[Example]) -> Iterator[tuple[str, Tensor]]:
            batch = self.batch(examples, fitting.device)
            judge = partial(discriminator, batch.eeg, batch.lengths)
            real, fake = self.wanted(batch), self.frames(self.inputs(batch), batch.mask)
            for _ in range(self.options.discriminator_steps):
                yield "discriminator", self.discriminator_loss(judge, real, fake.detach())
                self.constrain(discriminator)
            error = batch_mean(masked_mean((fake - real) ** 2, batch.mask)).sqrt()
            yield "rmse", error
            yield "generator", self.generator_loss(judge(fake)) + self.options.reconstruction * error

        def validation_loss(examples: Sequence[Example]) -> Tensor:
            return self.loss(self.batch(examples, fitting.device))

        players = nn.ModuleDict({"generator": self.network, "discriminator": discriminator})
        parameters = {name: player.parameters() for name, player in players.items()}
        run_stage(Stage("gan", players, parameters, losses, validation_loss), train, validation, fitting)
