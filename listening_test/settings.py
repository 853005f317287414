"""What a researcher can choose about a survey. Every key has a default."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from studyio.errors import suggest
from studyio.settings import Settings, find_toml, merged, read_toml, validate, with_overrides

MAX_OPTIONS = 10  # One for each digit key.

Share = Annotated[float, Field(ge=0, le=1)]


class Method(StrEnum):
    MOS = "mos"
    WORD_CHOICE = "word-choice"
    WORD_CHOICE_MOS = "word-choice-mos"
    TRANSCRIPTION = "transcription"
    MUSHRA = "mushra"
    AB = "ab"

    @property
    def asks_mos(self) -> bool:
        return self in (Method.MOS, Method.WORD_CHOICE_MOS)

    @property
    def asks_word(self) -> bool:
        return self in (Method.WORD_CHOICE, Method.WORD_CHOICE_MOS)

    @property
    def needs_text(self) -> bool:
        return self.asks_word or self is Method.TRANSCRIPTION


class Screening(Settings):
    """A rater is excluded who passes one of these limits."""

    max_failed_traps: Share = 0.2
    max_failed_gold: Share = 0.34
    max_missed_references: Share = 0.15
    max_high_anchors: Share = 1.0
    max_hurried: Share = 0.1
    min_score_sd: Annotated[float, Field(ge=0)] = 0.1
    min_correlation: Annotated[float, Field(ge=-1, le=1)] = -1.0
    must_finish: bool = False


class SurveySettings(Settings):
    method: Method | None = None

    # Clips
    folders: Literal["auto", "conditions", "items"] = "auto"
    file_names: str | None = None
    reference: str | None = None
    loudness_lufs: Annotated[float, Field(ge=-40, le=-14)] = -26.0
    anchors_hz: tuple[Annotated[int, Field(ge=200, le=20_000)], ...] = (3500, 7000)

    # Questions
    scale: Literal["standard", "xiong"] | tuple[str, ...] = "standard"
    words: tuple[str, ...] = ()
    choices: Annotated[int, Field(ge=2, le=MAX_OPTIONS)] | None = None
    allow_tie: bool = True

    # The rater's way
    trials: Annotated[int, Field(ge=1, le=2000)] | None = None
    training_trials: Annotated[int, Field(ge=0, le=20)] | None = None
    break_every: Annotated[int, Field(ge=0)] | None = None
    check_every: Annotated[int, Field(ge=0)] = 10
    max_plays: Annotated[int, Field(ge=0, le=100)] = 0
    headphone_check: Literal["exclude", "turn-away", "off"] = "exclude"
    headphone_rounds: Annotated[int, Field(ge=1, le=8)] = 4
    headphone_attempts: Annotated[int, Field(ge=1, le=10)] = 3

    # Raters
    access: Literal["open", "participant", "invitation"] = "open"
    participant_parameters: tuple[str, ...] = ("participant", "PROLIFIC_PID", "workerId")
    completion_code: str | None = None
    completion_url: str | None = None
    languages: tuple[str, ...] = ()
    wording: dict[str, dict[str, str]] = Field(default_factory=dict)

    screening: Screening = Screening()

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, name: Any) -> Any:
        if not isinstance(name, str):
            return name
        folded = name.strip().casefold().replace("_", "-").replace(" ", "-").replace("/", "")
        if folded not in tuple(Method):
            raise ValueError(suggest(name, Method))
        return folded

    @field_validator("scale", mode="before")
    @classmethod
    def _usable_scale(cls, scale: Any) -> Any:
        is_labels = isinstance(scale, list | tuple) and all(isinstance(label, str) for label in scale)
        if is_labels and 2 <= len(scale) <= MAX_OPTIONS:
            return scale
        if isinstance(scale, str) and (name := scale.strip().casefold()) in ("standard", "xiong"):
            return name
        raise ValueError(f'Write "standard", "xiong", or a list of 2 to {MAX_OPTIONS} labels, worst first')

    @field_validator("languages", "words", "participant_parameters", "anchors_hz", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [part.strip() for part in value.split(",")]
        return [value] if isinstance(value, int) else value

    @field_validator("completion_code", "reference", mode="before")
    @classmethod
    def _digits_are_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("completion_url")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("https://", "http://")):
            raise ValueError("It must start with https://")
        return url


def load_settings(
    name_or_path: str | Path | None = None, overrides: Sequence[str] = (), method: str | None = None
) -> SurveySettings:
    """Settings from a preset's name or a TOML file, then `key=value` overrides, then the method."""
    values: dict[str, Any] = {}
    if name_or_path is not None:
        values = read_toml(find_toml(name_or_path, Path(__file__).with_name("presets"), "survey preset"))
    values = with_overrides(values, overrides)
    if method is not None:
        values = merged(values, {"method": method})
    return validate(SurveySettings, values, name_or_path or "Survey settings")
