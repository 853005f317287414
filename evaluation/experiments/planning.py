"""Cells on one study: which of them it can give, and the job for each of those."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from decoding.cleaning.channels import choose_channels
from decoding.data.splits import make_split
from decoding.data.trials import DataSettings, Need, Trial, chosen_recordings, select_trials
from decoding.recipe import Recipe
from decoding.run import model_splits_of
from evaluation.experiments.cells import Cell
from evaluation.experiments.grid import naming
from evaluation.experiments.keys import CellKey, study_hashes
from evaluation.experiments.worker import RESULTS_FILE, VERSION, Job
from studyio.errors import UserError, notes
from studyio.progress import progress
from studyio.study import Recording, Study

CELLS_FOLDER = "cells"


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
    survey, planned = _Survey(study), []
    with _each_note_once():
        for cell in progress(cells, "Checking cells"):
            with naming(f"In the cell {cell.title}"):
                key = CellKey(cell.recipe)
            try:
                recipe, files = survey.recipe_and_files(cell.recipe)
            except UserError as error:
                planned.append(Planned(cell, obstacle=str(error)))
                continue
            key = key if recipe == cell.recipe else CellKey(recipe)
            folder = out.absolute() / CELLS_FOLDER / key.folder_name(files, retrain)
            inputs = key.inputs | {str(study.root.absolute() / name): each for name, each in files.items()}
            job = Job(key.recipe, str(study.root.absolute()), str(folder), inputs, device, retrain, VERSION)
            planned.append(Planned(cell, job))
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


class _Survey:
    """Asks the study what training would, and only once where cells share their trials."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._select, self._info = cache(self._selected), cache(lambda recording: recording.read_raw().info)

    def recipe_and_files(self, recipe: Recipe) -> tuple[Recipe, dict[str, str]]:
        """As it is trained, and the hash of each file that it reads by its path. Raises what training would."""
        recordings, trials, files = self._select(recipe.data, tuple(recipe.needs()))
        split = make_split(trials, recipe.split, recipe.seed)
        by_id = {trial.id: trial for trial in trials}
        model_splits = model_splits_of(split, by_id, recipe.data.per_subject)
        recipe.check_test_sets((each.fold.test for each in model_splits), by_id)
        for info in map(self._info, recordings if recipe.cleaning.channels else ()):
            names = [
                n for n, kind in zip(info.ch_names, info.get_channel_types(), strict=True) if kind == "eeg"
            ]
            choose_channels(recipe.cleaning.channels, info, names, "channels")
        return recipe.for_study(recordings, trials), files

    def _selected(
        self, settings: DataSettings, needs: tuple[Need, ...]
    ) -> tuple[list[Recording], list[Trial], dict[str, str]]:
        chosen = chosen_recordings(self._study, settings)
        trials = select_trials(chosen, settings, needs)
        used = {trial.recording for trial in trials}
        recordings = [recording for recording in chosen if recording.name in used]
        return recordings, trials, study_hashes(recordings, trials)
