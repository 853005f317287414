"""Krishna's CTC on GAN features, and the two systems that it is compared with.

A GAN learns to name the sentence, and its generator's TCN layer then gives the features for a deeper CTC encoder.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from decoding.data.example import Example, fit_scale
from decoding.fitting import Fitting, TrainingSettings
from decoding.models.ctc import Ctc
from decoding.neural.batches import Batch, frame_mask, masked_mean
from decoding.neural.compiled_gru import run_gru
from decoding.neural.loop import Stage, run_stage
from decoding.neural.recurrent import Recurrent
from decoding.neural.tcn import Tcn
from decoding.text.ctc_loss import ctc_loss
from decoding.text.recogniser import Labels, RecogniserOptions
from studyio.errors import UserError


class GanFeatureOptions(RecogniserOptions):
    # `regression` starts the GRUs from an EEG-to-MFCC model, and `plain` is the encoder alone.
    variant: Literal["gan", "regression", "plain"] = "gan"
    second_units: int = Field(64, ge=2, le=4096)
    tcn_filters: int = Field(32, ge=1, le=4096)
    tcn_kernel: int = Field(2, ge=1, le=64)
    tcn_dilations: tuple[PositiveInt, ...] = Field((1, 2, 4, 8, 16, 32), min_length=1)
    discriminator_units: int = Field(128, ge=1, le=4096)
    label_units: int = Field(64, ge=1, le=4096)
    # The GAN learns from the first few sentences; 0 takes all.
    gan_sentences: int = Field(2, ge=0)
    # Beside the generator's adversarial loss: a cross-entropy with the true label, and CTC on its features.
    label_weight: float = Field(0.0, ge=0)
    ctc_weight: float = Field(0.0, ge=0)
    # Epochs of the GAN or the regression, as a multiple of `training.epochs`.
    pretraining_ratio: float = Field(201 / 800, gt=0)
    pretraining_batch_size: int = Field(50, ge=1)


class DeepEncoder(nn.Module):
    """GRU, GRU, TCN: (batch, frames, features) to (batch, frames, filters)."""

    def __init__(self, n_features: int, options: GanFeatureOptions) -> None:
        super().__init__()
        self.first = Recurrent("gru", n_features, options.units, options.bidirectional)
        self.second = Recurrent("gru", options.units, options.second_units, options.bidirectional)
        self.tcn = Tcn(options.second_units, options.tcn_filters, options.tcn_kernel, options.tcn_dilations)
        self.dropout = nn.Dropout(options.dropout)

    def recurrent(self, frames: Tensor, lengths: Tensor) -> Tensor:
        return self.dropout(self.second(self.dropout(self.first(frames, lengths)), lengths))

    def forward(self, frames: Tensor, lengths: Tensor) -> Tensor:
        return self.tcn(self.recurrent(frames, lengths))


class Generator(nn.Module):
    def __init__(self, n_features: int, n_sentences: int, n_labels: int, options: GanFeatureOptions) -> None:
        super().__init__()
        self.encoder = DeepEncoder(n_features, options)
        self.dense = nn.Linear(options.tcn_filters, n_sentences)
        self.ctc = nn.Linear(options.tcn_filters, n_labels) if options.ctc_weight else None

    def name_sentence(self, features: Tensor, lengths: Tensor) -> Tensor:
        """Logits (batch, sentences), from the mean of the encoder's output over time."""
        real = features * frame_mask(lengths, features.shape[1])[..., None]
        return self.dense(real.sum(dim=1) / lengths[:, None])


class Discriminator(nn.Module):
    def __init__(self, n_features: int, n_sentences: int, options: GanFeatureOptions) -> None:
        super().__init__()
        self.eeg = nn.GRU(n_features, options.discriminator_units, batch_first=True)
        self.label = nn.Linear(n_sentences, options.label_units)
        self.dense = nn.Linear(options.discriminator_units + options.label_units, 1)

    def summary(self, eeg: Tensor, lengths: Tensor) -> Tensor:
        """The GRU's output at each example's last real frame."""
        return run_gru(self.eeg, eeg)[torch.arange(len(eeg)), lengths - 1]

    def forward(self, summary: Tensor, labels: Tensor) -> Tensor:
        """(batch,): the logit that the label is the real one."""
        return self.dense(torch.cat([summary, self.label(labels).relu()], dim=-1))[:, 0]


class GanFeatureNetwork(nn.Module):
    def __init__(self, n_features: int, n_sentences: int, n_labels: int, options: GanFeatureOptions) -> None:
        super().__init__()
        self.generator = (
            Generator(n_features, n_sentences, n_labels, options) if options.variant == "gan" else None
        )
        self.encoder = DeepEncoder(options.tcn_filters if self.generator else n_features, options)
        self.dense = nn.Linear(options.tcn_filters, n_labels)

    def train(self, mode: bool = True) -> "GanFeatureNetwork":
        super().train(mode)
        if self.generator:
            self.generator.eval()
        return self

    def forward(self, eeg: Tensor, lengths: Tensor) -> Tensor:
        if self.generator:
            with torch.no_grad():
                # The TCN's output has no natural scale.
                eeg = self.generator.encoder(eeg, lengths)
                eeg = functional.layer_norm(eeg, eeg.shape[-1:])
        return self.dense(self.encoder(eeg, lengths))


class CtcGanFeatures(Ctc):
    method = "a GRU and TCN network with the CTC loss"
    Options = GanFeatureOptions
    scored_in = "words"
    options: GanFeatureOptions

    def study(self, train: Sequence[Example]) -> None:
        super().study(train)
        sentences = sorted({example.trial.words for example in train})
        self.facts["gan_sentences"] = sentences[: self.options.gan_sentences or None]
        if self.options.variant == "gan" and len(self.facts["gan_sentences"]) < 2:
            raise UserError(
                "The GAN needs at least 2 sentences to tell apart. Raise options.gan_sentences or "
                "data.n_sentences, or do without it: --set options.variant=plain."
            )
        if self.options.variant == "regression" and self.shape.target is None:
            raise UserError("The regression needs speech to predict. Add --set target.kind=mfcc13.")

    def unused_settings(self) -> list[str]:
        of_gan = ["options.label_weight", "options.ctc_weight", "options.gan_sentences"]
        return super().unused_settings() + ([] if self.options.variant == "gan" else of_gan)

    def build(self) -> nn.Module:
        sizes = self.n_inputs, len(self.facts["gan_sentences"]), self.alphabet.n_labels
        return GanFeatureNetwork(*sizes, self.options)

    def train(self, train: Sequence[Example], validation: Sequence[Example], fitting: Fitting) -> None:
        epochs = max(round(self.options.pretraining_ratio * fitting.training.epochs), 1)
        changes = {"epochs": epochs, "batch_size": self.options.pretraining_batch_size}
        settings = fitting.training.model_copy(update=changes)
        if self.options.variant == "gan":
            sentences = self.facts["gan_sentences"]
            learned, checked = (
                [e for e in side if e.trial.words in sentences] for side in (train, validation)
            )
            run_stage(self._gan(settings, fitting.device), learned, checked, fitting)
        elif self.options.variant == "regression":
            run_stage(self._regression(train, settings, fitting.device), train, validation, fitting)
        super().train(train, validation, fitting)

    def _gan(self, settings: TrainingSettings, device: str) -> Stage[Example]:
        options, sentences, generator = self.options, self.facts["gan_sentences"], self.network.generator
        discriminator = Discriminator(self.n_inputs, len(sentences), options).to(device)

        def generate(batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
            """The fake and the real labels, and the generator's loss apart from the adversarial one."""
            real = torch.tensor([sentences.index(e.trial.words) for e in batch.examples], device=device)
            features = generator.encoder(batch.eeg, batch.lengths)
            logits = generator.name_sentence(features, batch.lengths)
            supervised = options.label_weight * functional.cross_entropy(logits, real)
            if generator.ctc:
                labels = Labels.of(batch, self.alphabet)
                supervised += options.ctc_weight * ctc_loss(generator.ctc(features), batch.lengths, labels)
            return logits.softmax(dim=-1), functional.one_hot(real, len(sentences)).float(), supervised

        def losses(examples: Sequence[Example]) -> Iterator[tuple[str, Tensor]]:
            batch = self.batch(examples, device, augment=True)
            fake, real, supervised = generate(batch)
            summary = discriminator.summary(batch.eeg, batch.lengths)
            on_real, on_fake = discriminator(summary, real), discriminator(summary, fake.detach())
            yield "discriminator", (functional.softplus(-on_real) + functional.softplus(on_fake)).mean()
            yield "generator", functional.softplus(-discriminator(summary.detach(), fake)).mean() + supervised

        def validation_loss(examples: Sequence[Example]) -> Tensor:
            return generate(self.batch(examples, device, augment=False))[2]

        both = nn.ModuleDict({"generator": generator, "discriminator": discriminator})
        parameters = {name: part.parameters() for name, part in both.items()}
        is_supervised = options.label_weight or options.ctc_weight
        return Stage("gan", both, parameters, losses, validation_loss if is_supervised else None, settings)

    def _regression(
        self, train: Sequence[Example], settings: TrainingSettings, device: str
    ) -> Stage[Example]:
        scale, encoder = fit_scale([example.speech for example in train]), self.network.encoder
        head = nn.Linear(self.options.second_units, self.shape.n_outputs).to(device)

        def loss(examples: Sequence[Example]) -> Tensor:
            batch = self.batch(examples, device, augment=False)
            wanted = batch.padded(lambda example: scale.apply(example.speech))
            return masked_mean((head(encoder.recurrent(batch.eeg, batch.lengths)) - wanted) ** 2, batch.mask)

        def losses(examples: Sequence[Example]) -> Iterator[tuple[str, Tensor]]:
            yield "loss", loss(examples)

        both = nn.ModuleList([encoder, head])
        return Stage("regression", both, {"loss": both.parameters()}, losses, loss, settings)
