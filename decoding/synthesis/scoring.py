"""The recipe's [scoring] table, for outputs that follow the speech frame by frame."""

from typing import Literal

from pydantic import Field

from studyio.settings import Settings


class ScoringSettings(Settings):
    # What the verdict rests on. `auto` is spectrogram_r for a waveform, whose phase no EEG holds, else pearson_r.
    metric: Literal["auto", "pearson_r", "rmse", "spectrogram_r", "mel_corr", "mcd"] = "auto"
    # How many test trials get the measures of sound, which are slow. 0 leaves them out.
    sound_trials: int = Field(30, ge=0)
