"""The base of neural models: say how to build the network, its loss and its output."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from decoding.data.example import Example
from decoding.decoder import Decoder, Output
from decoding.fitting import Fitting
from decoding.neural.batches import Batch
from decoding.neural.checkpoint import snapshot
from decoding.neural.loop import Stage, check_device, run_stage
from studyio.errors import UserError


class NeuralDecoder(Decoder):
    network: Any
    trains_in_stages = True

    def study(self, train: Sequence[Example]) -> None:
        """Put into `facts` what `build` needs to know of the training data, such as a vocabulary."""

    @abstractmethod
    def build(self) -> nn.Module:
        """A new network, from `options`, `shape` and `facts` alone."""

    @abstractmethod
    def loss(self, batch: Batch) -> Tensor:
        """The mean over the batch's examples. Padding must not count."""

    @abstractmethod
    def infer(self, eeg: Tensor) -> Tensor | str:
        """The output for one trial's (frames, features)."""

    def batch(self, examples: Sequence[Example], device: str) -> Batch:
        """What `loss` is given. A model that augments its training data overrides this."""
        return Batch.of(examples, device)

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        """One stage on `loss`. A model with more stages overrides this."""

        def loss(examples: Sequence[Example]) -> Tensor:
            return self.loss(self.batch(examples, fitting.device))

        def losses(examples: Sequence[Example]) -> Iterator[tuple[str, Tensor]]:
            yield "loss", loss(examples)

        stage = Stage("decoder", self.network, {"loss": self.network.parameters()}, losses, loss)
        run_stage(stage, train, validation, fitting)

    def fit(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        check_device(fitting.device)
        torch.manual_seed(fitting.seed)
        self.study(train)
        self.network = self.build().to(fitting.device)
        self.train(train, validation, fitting)
        self.network.cpu().eval()

    @torch.no_grad()
    def predict(self, eeg: np.ndarray, subject: str | None = None) -> Output:
        output = self.infer(torch.tensor(eeg, dtype=torch.float32))
        return output if isinstance(output, str) else output.numpy()

    def weights(self) -> dict[str, np.ndarray]:
        return {name: tensor.numpy() for name, tensor in snapshot(self.network).items()}

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self.network = self.build().eval()
        try:
            self.network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        except RuntimeError as error:
            raise UserError(
                f"The run's weights do not fit its network ({str(error).splitlines()[1].strip()[:200]}). "
                "Restore the run's files from a copy, or train again."
            ) from None
