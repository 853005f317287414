"""Cells on one study: which of them it can give, and the name under which each one's run is kept."""

import hashlib
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from decoding.cleaning.channels import choose_channels
from decoding.data.splits import make_split
from decoding.data.trials import Trial, chosen_recordings, select_trials
from decoding.models.lookup import is_own_file
from decoding.run import members_of
from evaluation.experiments.cells import Cell
from evaluation.experiments.worker import RESULTS_FILE, Job, file_hash
from evaluation.speech.of_run import ALIGNMENTS
from studyio.errors import UserError, notes
from studyio.progress import progress
from studyio.study import Recording, Study

CELLS_FOLDER = "cells"
# Options of the built-in models that name a file or a folder.
_PATH_OPTIONS = ("arpa", "eeg_weights", "speech_weights")


@dataclass(frozen=True)
class Planned:
    """Without a `job`, `obstacle` says why the study cannot give the cell."""

    cell: Cell
    job: Job | None = None
    obstacle: str = ""

    @property
    def is_finished(self) -> bool:
        return self.job is not None and Path(self.job.folder, RESULTS_FILE).exists()


def plan(cells: Sequence[Cell], study: Study, out: Path, device: str, retrain: int | None) -> list[Planned]:
    # Many cells share their trials and channels.
    trials_for, check_channels, info_of = cache(_trials), cache(_check_channels), cache(_eeg_info)
    planned = []
    with _each_note_once():
        for cell in progress(cells, "Checking cells"):
            recipe = cell.recipe
            try:
                recordings, trials = trials_for(study, recipe.data, tuple(recipe.needs()))
                split = make_split(trials, recipe.split, recipe.seed)
                members_of(split, {trial.id: trial for trial in trials}, recipe.data.per_subject)
                for recording in recordings if recipe.cleaning.channels else ():
                    check_channels(recording, recipe.cleaning.channels, info_of)
            except UserError as error:
                planned.append(Planned(cell, obstacle=str(error)))
            else:
                planned.append(
                    Planned(cell, _job(cell, study, _study_files(recordings, trials), out, device, retrain))
                )
    return planned


def near_first(planned: Sequence[Planned]) -> list[Planned]:
    """The first cell that can run, and those that differ from it on one axis: so each level is tried once."""
    first = next((each for each in planned if each.job), planned[0]).cell.labels
    return [each for each in planned if sum(first[k] != label for k, label in each.cell.labels.items()) <= 1]


@contextmanager
def _each_note_once() -> Iterator[None]:
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        was_said = record.getMessage() in said
        said.add(record.getMessage())
        return not was_said

    notes.addFilter(is_new)
    try:
        yield
    finally:
        notes.removeFilter(is_new)


def _trials(study: Study, settings: Any, needs: Any) -> tuple[list[Recording], list[Trial]]:
    recordings = chosen_recordings(study, settings)
    trials = select_trials(recordings, settings, needs)
    used = {trial.recording for trial in trials}
    return [recording for recording in recordings if recording.name in used], trials


def _eeg_info(recording: Recording) -> Any:
    return recording.read_raw().info


def _check_channels(recording: Recording, wanted: Sequence[str], info_of: Any) -> None:
    info = info_of(recording)
    names = [
        name for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True) if kind == "eeg"
    ]
    choose_channels(wanted, info, names, "channels")


def _study_files(recordings: Sequence[Recording], trials: Sequence[Trial]) -> list[Path]:
    """All that training and evaluating may read. Other recordings can come and go."""
    root = recordings[0].root
    files = set((root / ALIGNMENTS).rglob("*"))
    for recording in recordings:
        folder = recording.file("eeg.eeg").parent
        files |= {*folder.glob(f"{recording.name}_*"), *folder.glob("*_electrodes.tsv")}
        files |= {recording.audio_file("microphone"), recording.audio_file("playback")}
    phases = [phase for trial in trials for phase in (*trial.phases, *trial.others)]
    names = {name for phase in phases for name in (phase.stim_file, phase.envelope_file) if name}
    return sorted(path for path in files | {root / "stimuli" / name for name in names} if path.is_file())


def _job(
    cell: Cell, study: Study, study_files: Sequence[Path], out: Path, device: str, retrain: int | None
) -> Job:
    """The key holds content and settings, and no path: a study or a grid may move."""
    inputs: dict[str, str] = {}

    def content(path: Path) -> list[str]:
        files = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
        hashes = {str(file.absolute()): file_hash(file) for file in files}
        inputs.update(hashes)
        return list(hashes.values())

    def options(table: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """As a worker needs them, in whatever folder it runs, and as the key has them."""
        for_worker, for_key = dict(table), dict(table)
        for key, value in table.items():
            if isinstance(value, Mapping):
                for_worker[key], for_key[key] = options(value)
            elif isinstance(value, str) and value and (key in _PATH_OPTIONS or _names_a_file(value)):
                if not (path := Path(value).expanduser().absolute()).exists():
                    raise UserError(f"In the cell {cell.title}, {key} names {path}, which does not exist.")
                for_worker[key], for_key[key] = str(path), content(path)
        return for_worker, for_key

    recipe = cell.recipe.model_dump(mode="json")
    keyed = {key: value for key, value in recipe.items() if key not in ("description", "citation")}
    recipe["options"], keyed["options"] = options(recipe["options"])
    if is_own_file(cell.recipe.model):
        recipe["model"] = str(Path(cell.recipe.model).absolute())
        keyed["model"] = content(Path(cell.recipe.model))
    data = {path.relative_to(study.root).as_posix(): content(path) for path in study_files}
    key = hashlib.sha256(json.dumps([keyed, data, retrain], sort_keys=True).encode()).hexdigest()
    name = re.sub(r"[^A-Za-z0-9]+", "-", cell.recipe.name).strip("-")[:40] or "run"
    folder = out.absolute() / CELLS_FOLDER / f"{name}-{key[:12]}"
    return Job(recipe, str(study.root.absolute()), str(folder), inputs, device, retrain, version("eegspeech"))


def _names_a_file(value: str) -> bool:
    """A model of the user's own may read any file."""
    try:
        return bool(Path(value).suffix) and Path(value).is_file()
    except (OSError, ValueError):
        return False
