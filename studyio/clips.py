"""The list of a run's audio, `RUN/audio/clips.json`: what `evaluate` writes and a survey reads."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from studyio.errors import UserError
from studyio.files import check_format_version, read_json, write_json

FORMAT_VERSION = 1
DECODED, REFERENCE, MISMATCHED = "decoded", "reference", "mismatched_eeg"


@dataclass(frozen=True)
class Clip:
    """`item` names the test trial, and is the same for its decoded, reference and mismatched clips."""

    file: Path
    item: str
    condition: str
    subject: str
    text: str | None


@dataclass(frozen=True)
class RunClips:
    recipe: str
    simulated: bool
    vocabulary: Sequence[str]
    clips: Sequence[Clip]


def write_clips(audio_folder: Path, run: RunClips) -> None:
    """Each clip's `file` is relative to `audio_folder`."""
    write_json(audio_folder / "clips.json", {"format_version": FORMAT_VERSION} | asdict(run))


def read_clips(run_folder: Path) -> RunClips:
    path = run_folder / "audio" / "clips.json"
    if not path.is_file():
        raise UserError(
            f"{run_folder} has no audio. Run `eegspeech evaluate {run_folder}` on a recipe that gives "
            "speech, such as ridge-mel."
        )
    stored = read_json(path)
    check_format_version(stored.get("format_version"), FORMAT_VERSION, path)
    clips = [Clip(**clip) for clip in stored["clips"]]
    located = [replace(clip, file=path.parent / clip.file) for clip in clips]
    return RunClips(stored["recipe"], stored["simulated"], stored["vocabulary"], located)
