"""What was said in a recording's spoken trials: what `transcribe` writes, and `train` and `evaluate` read."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from studyio.errors import UserError
from studyio.files import check_format_version, read_json, write_json
from studyio.study import Recording

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Transcript:
    """Of the speak phase at `onset`, whose prompt was `text`. `doubt` says why someone should listen to it."""

    trial: int
    onset: float
    text: str | None
    said: str
    matches: bool
    doubt: str | None = None
    reviewed: bool = False
    # Of a list's words, until the rest of the recording is transcribed and the take is compared with the others.
    scores: dict[str, float] | None = None

    def is_of(self, onset: float, text: str | None) -> bool:
        """False once the events have been edited."""
        return (self.onset, self.text) == (onset, text)


@dataclass(frozen=True)
class Transcripts:
    """`model` has the recogniser's name and revision, and `audio` is the hash of the microphone track."""

    language: str
    model: dict[str, str]
    audio: str
    trials: dict[int, Transcript]

    @property
    def is_english(self) -> bool:
        return self.language.partition("-")[0] == "en"


def transcripts_file(recording: Recording) -> Path:
    return recording.derivative("transcripts", "transcripts.json")


def spoken_file(recording: Recording, trial: int, suffix: str) -> Path:
    """The .TextGrid of a trial's speak phase, or the .wav that goes with it."""
    return recording.derivative("alignments", f"trial-{trial:03d}_speak{suffix}")


def read_transcripts(recording: Recording) -> Transcripts | None:
    if not (path := transcripts_file(recording)).exists():
        return None
    stored = read_json(path)
    check_format_version(
        stored.get("format_version") if isinstance(stored, dict) else None, FORMAT_VERSION, path
    )
    try:
        trials = {each["trial"]: Transcript(**each) for each in stored["trials"]}
        return Transcripts(stored["language"], stored["model"], stored["audio"], trials)
    except (KeyError, TypeError):
        raise UserError(
            f"{path} is damaged. Restore it from a copy, or delete it and transcribe again."
        ) from None


def write_transcripts(recording: Recording, transcripts: Transcripts) -> None:
    trials = [asdict(each) for each in sorted(transcripts.trials.values(), key=lambda each: each.onset)]
    write_json(
        transcripts_file(recording),
        {"format_version": FORMAT_VERSION} | vars(transcripts) | {"trials": trials},
    )


def recognisers_of(recordings: Iterable[Recording]) -> list[dict[str, str]]:
    found = (transcripts.model for transcripts in map(read_transcripts, recordings) if transcripts)
    return list({model["revision"]: model for model in found}.values())
