"""The `[cleaning]` table of a recipe."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from studyio.settings import Settings

Artefact = Literal["eye", "heart", "muscle"]


class CleaningSettings(Settings):
    """Every step is off by default. TOML has no null, so 0 or [] turns a step off again."""

    channels: tuple[str, ...] = ()
    low_hz: float = Field(0.0, ge=0)
    high_hz: float = Field(0.0, ge=0)
    filter: Literal["butterworth", "chebyshev", "fir"] = "butterworth"
    filter_order: int = Field(4, ge=1, le=10)
    causal: bool = False
    notch: bool = False
    mains_hz: float = Field(0.0, ge=0)
    repair_bad_channels: bool = False
    reference: tuple[str, ...] = ()
    ica: tuple[Artefact, ...] = ()
    muscle_above_hz: float = Field(15.0, ge=0)
    sfreq: float = Field(0.0, ge=0, le=20000)
    baseline_s: float = Field(0.0, ge=0)

    @property
    def is_personal(self) -> bool:
        """Whether fitting learns from the EEG, so that one person's fit need not suit another."""
        return bool(
            self.ica or self.repair_bad_channels or self.reference or (self.notch and not self.mains_hz)
        )

    @field_validator("channels", "reference", "ica", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        """`--set cleaning.channels=T7,T8` arrives as text, since a shell takes the quotes away."""
        if value is False:
            return ()
        if not isinstance(value, str):
            return value
        names = (name.strip(" '\"") for name in re.split(r"[,;]", value.strip("[] ")))
        return tuple(name for name in names if name.casefold() not in ("", "none"))

    @field_validator("ica", mode="before")
    @classmethod
    def _artefacts(cls, value: Any) -> Any:
        if value is True:
            return ("eye", "heart", "muscle")
        if isinstance(value, list | tuple):
            return [str(name).casefold() for name in value]
        return value.casefold() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if self.high_hz and self.low_hz >= self.high_hz:
            raise ValueError("low_hz must be below high_hz; 0 leaves either edge open")
        if 0 < self.low_hz < 0.01 or 0 < self.high_hz < 0.1:
            raise ValueError("low_hz must be at least 0.01 and high_hz at least 0.1; 0 leaves an edge open")
        if 0 < self.mains_hz < 10:
            raise ValueError("mains_hz is usually 50 or 60; 0 takes it from the recording")
        if 0 < self.muscle_above_hz < 1:
            raise ValueError("muscle_above_hz must be at least 1; 0 removes muscle components whole")
        if 0 < self.sfreq < 1:
            raise ValueError("sfreq must be at least 1; 0 keeps the recording's rate")
        return self
