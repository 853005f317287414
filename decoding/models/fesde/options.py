"""The recipe's [options] table. The defaults are the published sizes."""

import math
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveInt, ValidationError, field_validator, model_validator

from decoding.fitting import TrainingSettings
from decoding.speech.targets import TargetSettings
from speech_models.piper import names_a_voice
from studyio.settings import Settings

Configuration = Literal["vanilla", "pt-audio", "pt-audio-fz", "pt-audio-eeg", "pt-audio-eeg-fz"]


class EegOptions(Settings):
    width: PositiveInt = 192
    s4_layers: PositiveInt = 4
    s4_state: int = Field(64, ge=2, multiple_of=2)
    dropout: float = Field(0.3, ge=0, lt=1)


class PrenetOptions(Settings):
    width: PositiveInt = 192
    layers: PositiveInt = 6
    heads: PositiveInt = 2
    feed_forward: PositiveInt = 768
    window: PositiveInt = 4
    dropout: float = Field(0.1, ge=0, lt=1)

    @model_validator(mode="after")
    def _heads_share_the_width(self) -> Self:
        if self.width % self.heads:
            raise ValueError("width must be a multiple of heads")
        return self


class FlowOptions(Settings):
    couplings: PositiveInt = 4
    width: PositiveInt = 192
    layers: PositiveInt = 4


class SpeechOptions(Settings):
    audio_rate: int = 22050
    n_fft: int = 1024
    n_mels: int = 80
    floor: float = 1e-5
    # The posterior encoder reads the logarithm of the spectrogram.
    log_input: bool = False
    latent: int = Field(192, ge=2, multiple_of=2)
    encoder_width: PositiveInt = 192
    encoder_layers: PositiveInt = 16
    generator_width: PositiveInt = 512
    upsampling: tuple[PositiveInt, ...] = Field((8, 8, 2, 2), min_length=1)
    kernels: tuple[PositiveInt, ...] = Field((3, 7, 11), min_length=1)
    dilations: tuple[PositiveInt, ...] = Field((1, 3, 5), min_length=1)
    # For each kernel its own, in the lighter residual blocks of HiFi-GAN V3. They take the place of `dilations`.
    light_dilations: tuple[tuple[PositiveInt, ...], ...] | None = None

    @property
    def hop(self) -> int:
        return math.prod(self.upsampling)

    @property
    def frame_rate(self) -> float:
        return self.audio_rate / self.hop

    @property
    def mel(self) -> TargetSettings:
        return TargetSettings(
            audio_rate=self.audio_rate, n_fft=self.n_fft, n_mels=self.n_mels, floor=self.floor, framing="vits"
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if any(factor % 2 for factor in self.upsampling) or not all(size % 2 for size in self.kernels):
            raise ValueError("each factor of upsampling must be even, and each of the kernels odd")
        if self.light_dilations and len(self.light_dilations) != len(self.kernels):
            raise ValueError("light_dilations needs a list for each of the kernels")
        if self.generator_width < 2 ** len(self.upsampling):
            raise ValueError("generator_width is halved at each upsampling, and must stay 1 or more")
        try:
            if self.mel.n_fft < self.hop:
                raise ValueError(f"n_fft must be at least the hop, {self.hop}: the product of upsampling")
        except ValidationError as error:
            problem = error.errors()[0]
            where = "".join(f"{key}: " for key in problem["loc"])
            raise ValueError(where + problem["msg"].removeprefix("Value error, ")) from None
        return self


class DiscriminatorOptions(Settings):
    periods: tuple[PositiveInt, ...] = (2, 3, 5, 7, 11)
    # Of the last layers. The earlier ones keep HiFi-GAN's proportions.
    width: int = Field(1024, ge=16, multiple_of=16)


class LossWeights(Settings):
    mel: float = Field(45.0, ge=0)
    kl: float = Field(1.0, gt=0)
    adversarial: float = Field(1.0, ge=0)
    feature_matching: float = Field(2.0, ge=0)


class Pretraining(Settings):
    # Its epochs, as a multiple of training.epochs.
    epoch_share: float = Field(1.0, gt=0)
    # Random excerpts in an epoch. With 0, there is one for each trial, file or window of the data.
    excerpts: int = Field(0, ge=0)
    # With 0, these follow training.batch_size, training.learning_rate and training.decay.
    batch_size: int = Field(0, ge=0)
    learning_rate: float = Field(0.0, ge=0)
    final_learning_rate: float = Field(0.0, ge=0)

    def schedule(self, training: TrainingSettings) -> TrainingSettings:
        epochs = max(round(self.epoch_share * training.epochs), 1)
        rate = self.learning_rate or training.learning_rate
        decay = (self.final_learning_rate / rate) ** (1 / epochs) or training.decay
        own = {"epochs": epochs, "learning_rate": rate, "decay": min(decay, 1.0)}
        return training.model_copy(update=own | {"batch_size": self.batch_size or training.batch_size})


class SpeechPretraining(Pretraining):
    # The discriminators join in for this last share of the epochs.
    adversarial_share: float = Field(1.0, ge=0, le=1)


class FrozenFlowOptions(Settings):
    """Ours, for where the prenet alone must learn a large latent from few trials. The defaults change nothing."""

    # The EEG module gets this many canonical components in place of the channels.
    components: int = Field(0, ge=0)
    # Surrogate trials for each real one, new in every epoch.
    surrogates: int = Field(0, ge=0, le=100)
    # Dilated convolutions of this width take the place of the transformer.
    convolution_width: int = Field(0, ge=0)
    # Its epochs, as a multiple of training.epochs. The learning rate still falls as far.
    epoch_share: float = Field(1.0, gt=0)

    def schedule(self, training: TrainingSettings) -> TrainingSettings:
        epochs = max(round(self.epoch_share * training.epochs), 1)
        return training.model_copy(
            update={"epochs": epochs, "decay": training.decay ** (1 / self.epoch_share)}
        )


class FesdeOptions(Settings):
    configuration: Configuration = "pt-audio-eeg-fz"
    # What `eegspeech pretrain` wrote, or for speech a Piper voice or a VITS checkpoint.
    # Without, `train` pre-trains by itself.
    eeg_weights: str = ""
    speech_weights: str = ""
    # A flow that came with `speech_weights` is frozen along with the speech module.
    freeze_flow: bool = False
    frozen_flow: FrozenFlowOptions = FrozenFlowOptions()
    # Longer trials are cut into windows of at most this length.
    window_s: float = Field(4.0, ge=1, le=30)
    # Up to this much is cut from the start of a training trial, anew each time.
    jitter_s: float = Field(0.0, ge=0)
    # Each frame of speech is paired with the EEG embedding this much later.
    eeg_delay_s: float = Field(0.0, ge=0, le=1)
    # The generator trains on segments of this many frames.
    segment_frames: PositiveInt = 32
    # In decoding, the share of the prior's SD that is drawn as noise.
    noise_scale: float = Field(0.667, ge=0)
    eeg: EegOptions = EegOptions()
    prenet: PrenetOptions = PrenetOptions()
    flow: FlowOptions = FlowOptions()
    speech: SpeechOptions = SpeechOptions()
    discriminators: DiscriminatorOptions = DiscriminatorOptions()
    losses: LossWeights = LossWeights()
    eeg_pretraining: Pretraining = Pretraining()
    speech_pretraining: SpeechPretraining = SpeechPretraining()

    @property
    def pretrains_eeg(self) -> bool:
        """A pre-trained EEG module is always frozen afterwards."""
        return "eeg" in self.configuration

    @property
    def pretrains_speech(self) -> bool:
        return self.configuration != "vanilla"

    @property
    def freezes_speech(self) -> bool:
        return self.configuration.endswith("-fz")

    @property
    def has_voice(self) -> bool:
        return names_a_voice(self.speech_weights)

    @property
    def freezes_flow(self) -> bool:
        """Only the flow of a voice or of a checkpoint has learnt anything: `pretrain` writes a folder with none."""
        has_own = self.has_voice or Path(self.speech_weights).suffix.casefold() in (".pth", ".pt", ".ckpt")
        return self.freeze_flow and self.freezes_speech and has_own

    @property
    def for_frozen_flow(self) -> FrozenFlowOptions:
        """Those that apply. An EEG module from other data needs the channels."""
        own = self.frozen_flow if self.freezes_flow else FrozenFlowOptions()
        return own.model_copy(update={"components": 0}) if self.eeg_weights else own

    @field_validator("eeg_weights", "speech_weights", mode="before")
    @classmethod
    def _path_as_text(cls, value: object) -> object:
        """`--set` reads the folder name 2024 as a number."""
        return str(value) if type(value) is int else value

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key, is_used in (("eeg_weights", self.pretrains_eeg), ("speech_weights", self.pretrains_speech)):
            if getattr(self, key) and not is_used:
                raise ValueError(
                    f"the configuration {self.configuration} would not use {key}. Choose pt-audio-eeg-fz"
                )
        if self.segment_frames * self.speech.hop < self.speech.n_fft:
            raise ValueError("segment_frames must span at least speech.n_fft samples")
        return self
