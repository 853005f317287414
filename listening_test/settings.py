"""What a researcher can choose about a survey. Every key has a default."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from studyio.errors import suggest
from studyio.settings import Settings, find_toml, merged, read_toml, validate, with_overrides

MAX_OPTIONS = 10  # One for each digit key.
TRANSPARENT = 90  # A MUSHRA score that only the reference deserves.


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if isinstance(value, int) else value


def _as_texts(value: Any) -> Any:
    value = _as_list(value)
    return [str(one) if type(one) is int else one for one in value] if isinstance(value, list) else value


Share = Annotated[float, Field(ge=0, le=1)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class Method(StrEnum):
    MOS = "mos"
    WORD_CHOICE = "word-choice"
    WORD_CHOICE_MOS = "word-choice-mos"
    TRANSCRIPTION = "transcription"
    MUSHRA = "mushra"
    AB = "ab"
    CMOS = "cmos"
    DMOS = "dmos"
    ABX = "abx"
    SIMILARITY = "similarity"

    @classmethod
    def named(cls, name: str) -> "Method | None":
        folded = name.strip().casefold().replace("_", "-").replace(" ", "-").replace("/", "")
        folded = {"speaker-similarity": "similarity", "smos": "similarity"}.get(folded, folded)
        return cls(folded) if folded in tuple(cls) else None

    @property
    def is_pairwise(self) -> bool:
        return self in (Method.AB, Method.CMOS, Method.ABX)

    @property
    def follows_reference(self) -> bool:
        """One clip is scored after a reference has played."""
        return self in (Method.DMOS, Method.SIMILARITY)

    @property
    def has_scale(self) -> bool:
        return self.asks_mos or self.follows_reference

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
    min_age: Annotated[int, Field(ge=0)] | None = None
    max_age: Annotated[int, Field(ge=0)] | None = None
    accept: dict[str, Texts] = Field(default_factory=dict)


class OwnQuestion(Settings):
    """Without `options`, the answer is free text and may be left out."""

    name: Annotated[str, Field(min_length=1)]
    text: Annotated[str, Field(min_length=1)]
    options: Texts = ()


class SurveySettings(Settings):
    method: Method | None = None

    # Clips
    folders: Literal["auto", "conditions", "items"] = "auto"
    file_names: str | None = None
    reference: str | None = None
    loudness_lufs: Annotated[float, Field(ge=-40, le=-14)] = -26.0
    match_loudness: bool = True
    anchors_hz: tuple[Annotated[int, Field(ge=200, le=20_000)], ...] = (3500, 7000)

    # Questions
    scale: Literal["standard", "xiong"] | tuple[str, ...] = "standard"
    words: Texts = ()
    choices: Annotated[int, Field(ge=2, le=MAX_OPTIONS)] | None = None
    allow_tie: bool = True
    questionnaire: Texts = ()
    questions: tuple[OwnQuestion, ...] = ()
    comment: bool = False

    # The rater's way
    trials: Annotated[int, Field(ge=1, le=2000)] | None = None
    training_trials: Annotated[int, Field(ge=0, le=20)] | None = None
    break_every: Annotated[int, Field(ge=0)] | None = None
    check_every: Annotated[int, Field(ge=0)] = 10
    max_plays: Annotated[int, Field(ge=0, le=100)] = 0
    headphone_check: Literal["exclude", "turn-away", "off"] = "turn-away"
    headphone_rounds: Annotated[int, Field(ge=1, le=8)] = 4
    headphone_attempts: Annotated[int, Field(ge=1, le=10)] = 3
    stop_early: bool = True

    # Raters
    access: Literal["open", "participant", "invitation"] = "open"
    max_raters: Annotated[int, Field(ge=0)] = 0
    participant_parameters: Texts = ("participant", "PROLIFIC_PID", "workerId")
    completion_code: str | None = None
    completion_url: str | None = None
    declined_url: str | None = None
    turned_away_url: str | None = None
    information_url: str | None = None
    languages: Texts = ()
    wording: dict[str, dict[str, str]] = Field(default_factory=dict)

    screening: Screening = Screening()

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, name: Any) -> Any:
        if not isinstance(name, str):
            return name
        if not (method := Method.named(name)):
            raise ValueError(suggest(name, Method))
        return method

    @field_validator("scale", mode="before")
    @classmethod
    def _usable_scale(cls, scale: Any) -> Any:
        is_labels = isinstance(scale, list | tuple) and all(isinstance(label, str) for label in scale)
        if is_labels and 2 <= len(scale) <= MAX_OPTIONS:
            return scale
        if isinstance(scale, str) and (name := scale.strip().casefold()) in ("standard", "xiong"):
            return name
        raise ValueError(f'Write "standard", "xiong", or a list of 2 to {MAX_OPTIONS} labels, worst first')

    @field_validator("anchors_hz", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return _as_list(value)

    @field_validator("completion_code", "reference", mode="before")
    @classmethod
    def _digits_are_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("completion_url", "declined_url", "turned_away_url", "information_url")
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
