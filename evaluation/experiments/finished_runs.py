"""Bring a run folder to its results, doing only what is still missing."""

from pathlib import Path
from typing import Any

from decoding.recipe import Recipe
from decoding.run import Run
from decoding.training import is_finished, train
from evaluation.evaluate import evaluate
from studyio.files import is_occupied, read_json


def holds_other_recipe(folder: Path, recipe: Recipe) -> bool:
    """A run keeps its own copy of a model file, so the model's path is not compared."""
    if not is_occupied(folder):
        return False
    return Run(folder).recipe.model_dump(exclude={"model"}) != recipe.model_dump(exclude={"model"})


def results_of(folder: Path, study: Path, retrain: int | None = None, device: str = "cpu") -> dict[str, Any]:
    if not (folder / "results.json").exists():
        evaluate(folder, study=study, retrain=retrain, device=device)
    return read_json(folder / "results.json")


def finished_results(
    recipe: Recipe, study: Path, folder: Path, device: str, retrain: int | None = None
) -> dict[str, Any]:
    if not (is_occupied(folder) and is_finished(folder)):
        train(recipe, study, folder, device=device)
    return results_of(folder, study, retrain, device)
