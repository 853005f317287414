"""The name of a cell's folder. It is made from version, settings and content, and from no path: studies move."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from decoding.data.trials import Trial
from decoding.models.lookup import is_own_file
from decoding.recipe import Recipe
from decoding.speech.textgrids import ALIGNMENTS, find_textgrids
from evaluation.experiments.worker import VERSION, file_hash
from speech_models.piper import is_voice_name
from studyio.errors import UserError
from studyio.study import Recording
from studyio.transcripts import transcripts_file

# Options of the built-in models that name a file or a folder.
_PATH_OPTIONS = ("arpa", "eeg_weights", "speech_weights")


@cache
def product_version() -> str:
    """The version and a hash of the code, since a clone can be corrected between two versions."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(
        path for name in ("decoding", "evaluation", "speech_models") for path in (root / name).rglob("*.py")
    ):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()}"


class CellKey:
    """`recipe` has absolute paths, as a worker needs them. `inputs` has the hash of each file that it names."""

    def __init__(self, recipe: Recipe) -> None:
        self.inputs: dict[str, str] = {}
        self.recipe = recipe.model_dump(mode="json")
        self._keyed = recipe.model_dump(mode="json", exclude={"description", "citation"})
        if is_own_file(recipe.model):
            self.recipe["model"], self._keyed["model"] = self._path_and_content("model", recipe.model)
        self._resolve(self.recipe["options"], self._keyed["options"])
        if (
            recipe.target
            and recipe.target.kind == "wav2vec2"
            and Path(recipe.target.network).expanduser().is_dir()
        ):
            found = self._path_and_content("target.network", recipe.target.network)
            self.recipe["target"]["network"], self._keyed["target"]["network"] = found

    def folder_name(self, study_files: Mapping[str, str], retrain: int | None) -> str:
        key = hashlib.sha256(
            json.dumps([product_version(), self._keyed, study_files, retrain], sort_keys=True).encode()
        ).hexdigest()
        name = re.sub(r"[^A-Za-z0-9]+", "-", self.recipe["name"]).strip("-")[:40] or "run"
        return f"{name}-{key[:12]}"

    def _resolve(self, options: dict[str, Any], keyed: dict[str, Any]) -> None:
        for name, value in options.items():
            if isinstance(value, dict):
                self._resolve(value, keyed[name])
            elif (
                isinstance(value, str)
                and value
                and (name in _PATH_OPTIONS or _names_a_file(value))
                and not is_voice_name(value)
            ):
                options[name], keyed[name] = self._path_and_content(name, value)

    def _path_and_content(self, setting: str, value: str) -> tuple[str, list[str]]:
        if not (path := Path(value).expanduser().absolute()).exists():
            raise UserError(f"{setting} names {path}, which does not exist. Check the path.")
        files = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
        hashes = {str(file): file_hash(file) for file in files}
        self.inputs |= hashes
        return str(path), list(hashes.values())


def study_hashes(recordings: Sequence[Recording], trials: Sequence[Trial]) -> dict[str, str]:
    """Of all that training and evaluating may read, by its path in the study. Other recordings can come and go."""
    root = recordings[0].root
    files = set(find_textgrids(root / ALIGNMENTS).values())
    for recording in recordings:
        folder = recording.file("eeg.eeg").parent
        files |= {*folder.glob(f"{recording.name}_*"), *folder.glob("*_electrodes.tsv")}
        files |= {
            recording.audio_file("microphone"),
            recording.audio_file("playback"),
            transcripts_file(recording),
        }
    for phase in (phase for trial in trials for phase in (*trial.phases, *trial.others)):
        files |= {root / "stimuli" / name for name in (phase.stim_file, phase.envelope_file) if name}
    return {path.relative_to(root).as_posix(): file_hash(path) for path in sorted(files) if path.is_file()}


def _names_a_file(value: str) -> bool:
    """A model of the user's own may read any file."""
    try:
        return bool(Path(value).suffix) and Path(value).is_file()
    except (OSError, ValueError):
        return False
