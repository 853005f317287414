"""The recipe's [scoring] table, for outputs that follow the speech frame by frame."""

from typing import Literal

from pydantic import Field

from decoding.speech.targets import TargetSettings
from decoding.speech.vocoder import can_vocode
from studyio.errors import UserError
from studyio.settings import Settings


class ScoringSettings(Settings):
    # What the verdict rests on. `auto` is spectrogram_r for a waveform, whose phase no EEG holds, else pearson_r.
    metric: Literal["auto", "pearson_r", "rmse", "spectrogram_r", "mel_corr", "mcd"] = "auto"
    # How many trials of each test set get the measures of sound, which are slow. 0 leaves them out.
    sound_trials: int = Field(24, ge=0)
    # How many trials of each test set get their audio files. 0 is all.
    audio_trials: int = Field(0, ge=0)
    # A Whisper model that listens to `sound_trials` too, in this language or else in that of each text's script.
    whisper: str = ""
    language: str = ""
    # A Piper voice whose generator makes the audio files, in place of Griffin-Lim. The verdict does not use it.
    vocoder: str = ""

    def check_vocoder(self, target: TargetSettings | None) -> None:
        if self.vocoder and not (target and can_vocode(target) and target.kind != "waveform"):
            raise UserError(
                "A vocoder needs predicted mel, linear or MFCC frames, and this recipe has none. Leave it out."
            )

    def metric_for(self, target: TargetSettings) -> str:
        if self.metric == "auto":
            return "spectrogram_r" if target.kind == "waveform" else "pearson_r"
        if self.metric not in ("pearson_r", "rmse") and not can_vocode(target):
            raise UserError(
                f"scoring.metric = {self.metric} needs sound, and the target '{target.kind}' gives none. "
                "Train with pearson_r or rmse, or with target.kind=mel."
            )
        return self.metric
