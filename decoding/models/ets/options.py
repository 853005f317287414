"""The `[options]` table of `ets`. The defaults are those of the paper, where it gives any."""

import math
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from decoding.fitting import TrainingSettings
from studyio.settings import Settings


class EtsOptions(Settings):
    frame_s: float = Field(0.4, gt=0, le=5)
    hop_s: float = Field(0.08, gt=0)
    # XII's EEG frame reaches this far before and after its speech frame: the response outlasts the sound.
    eeg_context_s: tuple[NonNegativeFloat, NonNegativeFloat] = (0.0, 0.0)
    # A frame of EEG or of a spectrogram keeps only its cosine coefficients up to here; 0 keeps its samples.
    max_hz: float = Field(0.0, ge=0)
    # Spatial filters in place of the channels; 0 keeps the channels.
    eeg_components: int = Field(0, ge=0)
    # Principal components in place of a spectrogram's bands; 0 keeps the bands.
    speech_components: int = Field(0, ge=0)
    # From 0, which leaves those components as large as they are, to 1, which makes them equal.
    whitening: float = Field(0.0, ge=0, le=1)
    # What lies this far below the loud parts of a spectrogram counts as silence.
    range_db: float = Field(45.0, gt=0)

    # Each layer has this share of the units of the one before it, and a fusion block squeezes by as much.
    ratio: float = Field(0.75, ge=0.05, le=1)
    # Units in the first hidden layer of each side; 0 leaves that to `ratio`.
    xi_width: int = Field(0, ge=0)
    xii_width: int = Field(0, ge=0)
    activation: Literal["tanh", "gelu"] = "tanh"
    # XII has gated layers, a shortcut round each fusion block, and scaled inputs. It then learns faster.
    gated: bool = False
    # Training frames start anywhere, not only at whole hops.
    jitter: bool = False

    pretraining_snr_db: float = Field(0.0, ge=-60, le=60)
    # Share of XI's training frames whose imagined side is blank, so that it cannot simply copy its target.
    blank_share: float = Field(0.5, ge=0, le=1)
    # Pairing ends when XI's error falls below this share of the imagined EEG's power, or after `rounds`.
    loss_threshold: float = Field(0.5, ge=0)
    rounds: int = Field(5, ge=0, le=50)
    # What DTW pays for a change of speaking rate, in units of the EEG's variance.
    warp_penalty: float = Field(2.0, ge=0)

    # Epochs of each XI stage and of XII's four stages, as multiples of training.epochs.
    xi_epochs: PositiveFloat = 1.0
    stage_epochs: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] = (1.0, 1.0, 1.0, 2.0)
    # Of the EEG output's error in XII's loss, beside 1 for the speech output's.
    eeg_weight: float = Field(1.0, ge=0)
    # A speech frame costs the root of its squared error, so XII leans to one word and not to a blend of several.
    root_loss: bool = False
    # Made-up frames that XII gets with each training trial.
    surrogate_frames: int = Field(0, ge=0, le=10_000)
    # Share of a trial's real frames that XII gets in each epoch.
    real_share: float = Field(1.0, gt=0, le=1)

    # This share of the EEG that XII gets is the response to the training recordings that match it best.
    matching: float = Field(0.0, ge=0, lt=1)

    feedback: bool = True
    # Share of the last stage's frames in which XII gets its own feedback in place of silence.
    feedback_share: float = Field(0.0, ge=0, le=1)
    # A trial is synthesized this many times, with the frames shifted by a part of a hop, and the mean is taken.
    passes: int = Field(1, ge=1, le=20)
    # Spectral subtraction takes its noise from this much at each end; 0 turns it off.
    noise_s: float = Field(0.2, ge=0)
    oversubtraction: float = Field(1.0, gt=0)

    @model_validator(mode="after")
    def _frames_leave_no_gap(self) -> Self:
        if self.hop_s > self.frame_s:
            raise ValueError("hop_s must not be longer than frame_s")
        if max(self.eeg_context_s) > 5:
            raise ValueError("eeg_context_s is in seconds, and at most 5 on each side")
        return self


def scaled_epochs(training: TrainingSettings, multiple: float) -> TrainingSettings:
    return training.model_copy(update={"epochs": math.ceil(training.epochs * multiple)})
