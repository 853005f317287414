"""A protocol: what a session shows, plays and expects, as a lab writes it in TOML."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from PIL import ImageColor
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from acquisition.lsl import DECODED_STREAM
from acquisition.rig.settings import Delays, Eeg
from studyio.settings import Settings, Text
from studyio.study import task_label

MAX_LEVEL_DB = 85.0
QUESTION_PHASE = "question"


def _checked_colour(colour: str) -> str:
    try:
        ImageColor.getrgb(colour)
    except ValueError:
        raise ValueError("Write a colour as a name such as 'red', or as '#rrggbb'") from None
    return colour


def _checked_level(level_db: float) -> float:
    if not 0 < level_db <= MAX_LEVEL_DB:
        raise ValueError(
            f"A level must be above 0 and at most {MAX_LEVEL_DB:g} dB: louder sound can damage hearing"
        )
    return level_db


def _as_range(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _checked_range(limits: tuple[float, ...]) -> tuple[float, ...]:
    if len(limits) != 2 or not 0 <= limits[0] <= limits[1] <= 3600:
        raise ValueError("Write seconds from 0 to 3600 as one number, or as [shortest, longest]")
    return limits


def _as_levels(value: Any) -> Any:
    levels = value if isinstance(value, list | tuple) else [value]
    return [None if str(level).strip().casefold() == "silence" else level for level in levels]


Colour = Annotated[str, AfterValidator(_checked_colour)]
Level = Annotated[float, AfterValidator(_checked_level)]
SecondsRange = Annotated[tuple[float, ...], BeforeValidator(_as_range), AfterValidator(_checked_range)]


class Prompts(Settings):
    file: Path | None = None
    texts: tuple[Text, ...] = ()
    sounds: Path | None = None
    count: int | None = Field(None, ge=1)
    language: str | None = None
    # That of the list which --set replaced. It is still the best hint at the new list's code page.
    _protocol_language: str | None = None

    @property
    def likely_language(self) -> str | None:
        return self.language or self._protocol_language

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.file) == bool(self.texts):
            raise ValueError("Give either file, a list of prompts, or texts, the prompts themselves")
        return self


class Order(Settings):
    repeats: int = Field(1, ge=1, le=1000)
    shuffle: bool = True
    block_size: int | None = Field(None, ge=1)
    practice_trials: int = Field(0, ge=0, le=100)
    gap_s: SecondsRange = (1.0, 1.5)
    break_s: float = Field(10.0, ge=0, le=3600)
    break_until_key: bool = False


class Phase(Settings):
    """A `listen` phase plays the prompt and lasts as long as its sound.

    A `feedback` phase waits up to `duration_s` for a live decoder, then shows its text or plays its speech.
    """

    condition: Literal["listen", "speak", "imagine", "rest", "cue", "feedback"]
    show: Literal["cross", "text", "circle", "nothing"] = "cross"
    colour: Colour | None = None
    shape: Literal["circle", "square", "triangle", "diamond"] = "circle"
    duration_s: SecondsRange | None = None
    until: Literal["time", "key", "voice"] = "time"
    silence_s: float = Field(0.7, gt=0, le=10)
    trigger: int | None = Field(None, ge=1, le=255)

    @property
    def plays_speech(self) -> bool:
        return self.condition == "listen" or (self.condition == "feedback" and self.show != "text")

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.condition == "feedback" and (self.until != "time" or not self.duration_s):
            raise ValueError(
                "A feedback phase takes duration_s, the longest wait for the decoder, and no until"
            )
        if self.condition == "listen":
            if self.duration_s or self.until != "time":
                raise ValueError("A listen phase lasts as long as its sound: remove duration_s and until")
        elif not self.duration_s or not self.duration_s[0]:
            raise ValueError("Give duration_s above 0; with until = 'key' or 'voice' it is the time limit")
        if self.until == "voice" and self.condition != "speak":
            raise ValueError("Only a speak phase can end with until = 'voice'")
        return self


class Speech(Settings):
    level_db: Level = 65.0
    # Piper voices, in place of espeak-ng: for draft stimuli, and for the simulated subject if theirs is another.
    voice: str | None = None
    subject_voice: str | None = None

    @property
    def simulated_voice(self) -> str | None:
        return self.subject_voice or self.voice


class Noise(Settings):
    kind: Literal["none", "music", "babble", "pink", "white", "file"] = "none"
    file: Path | None = None
    levels_db: Annotated[tuple[Level | None, ...], BeforeValidator(_as_levels), Field(min_length=1)] = (50.0,)
    fade_s: float = Field(2.0, ge=0.1, le=60)

    @model_validator(mode="after")
    def _file_goes_with_its_kind(self) -> Self:
        if (self.kind == "file") != bool(self.file):
            raise ValueError("For a noise of your own, give both kind = 'file' and file")
        return self


class Questions(Settings):
    share: float = Field(0.0, ge=0, le=1)
    limit_s: float = Field(6.0, gt=0, le=600)


class FeedbackSource(Settings):
    stream: Text = Field(DECODED_STREAM, min_length=1)
    required: bool = True
    text_s: float = Field(2.0, gt=0, le=600)


class Wording(Settings):
    instructions: str = "Press the space bar to begin."
    after_practice: str = "That was the practice.\nPress the space bar to begin."
    between_blocks: str = "Take a short rest."
    go_on: str = "Press the space bar to go on."
    paused: str = "Paused. Please wait."
    question: str = "Did you hear “{word}”?"
    answers: str = "Left arrow: yes        Right arrow: no"
    end: str = "That is all. Thank you."


class Screen(Settings):
    full_screen: bool = True
    number: int = Field(0, ge=0)
    font: str | None = None
    text_height: float = Field(0.07, ge=0.01, le=0.4)
    background: Colour = "#303030"
    foreground: Colour = "white"
    shapes: bool = False
    photodiode: Literal["none", "top-left", "top-right", "bottom-left", "bottom-right"] = "none"


class Devices(Settings):
    output: Text | None = None
    microphone: Text | None = None
    rate: int = Field(48000, ge=16000, le=192000)
    buffer_s: float = Field(0.2, ge=0.005, le=0.5)
    loop_channel: int | None = Field(None, ge=1, le=64)
    voice_check: bool = True
    trigger_port: str | None = None
    trigger_baud: int = Field(115200, ge=300)


class Protocol(Settings):
    format_version: int
    name: str = Field(min_length=1)
    seed: int = Field(0, ge=0)
    prompts: Prompts
    order: Order = Order()
    phases: dict[str, Phase] = Field(min_length=1)
    speech: Speech = Speech()
    noise: Noise = Noise()
    questions: Questions = Questions()
    feedback: FeedbackSource = FeedbackSource()
    wording: Wording = Wording()
    screen: Screen = Screen()
    eeg: Eeg = Eeg()
    devices: Devices = Devices()
    delays: Delays = Delays()
    simulated_delays: Delays | None = None

    @property
    def task(self) -> str:
        return task_label(self.name)

    def has(self, condition: str) -> bool:
        return any(phase.condition == condition for phase in self.phases.values())

    @property
    def plays_speech(self) -> bool:
        return any(phase.plays_speech for phase in self.phases.values())

    @property
    def needs_voice_check(self) -> bool:
        return self.devices.voice_check and (self.has("speak") or self.has("imagine"))

    @property
    def plays_sound(self) -> bool:
        return self.plays_speech or self.noise.kind != "none"

    @property
    def records_own_sound(self) -> bool:
        """Import then places each stimulus where it was heard."""
        return bool(self.devices.loop_channel or self.eeg.sound_channel)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if QUESTION_PHASE in self.phases:
            raise ValueError(f"The phase name '{QUESTION_PHASE}' is kept for [questions]. Choose another")
        if next(iter(self.phases.values())).condition == "feedback":
            raise ValueError("A feedback phase must follow the phase that is decoded. Move it down")
        noise_db = max(level or 0.0 for level in self.noise.levels_db)
        together_db = 10 * math.log10(10 ** (noise_db / 10) + 10 ** (self.speech.level_db / 10))
        if self.plays_speech and self.noise.kind != "none" and round(together_db, 1) > MAX_LEVEL_DB:
            raise ValueError(
                f"Speech and noise together reach {together_db:.1f} dB, and the limit is {MAX_LEVEL_DB:g}. "
                "Lower speech.level_db or noise.levels_db"
            )
        return self
