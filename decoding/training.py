"""`train`: from a recipe and a study to a run folder."""

import json
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from decoding.corpus import Corpus
from decoding.cost import cost_in_words, estimated_cost
from decoding.data.example import Example
from decoding.data.frontend import Frontend
from decoding.data.splits import in_words, make_split
from decoding.data.trials import chosen_recordings, select_trials
from decoding.decoder import Decoder
from decoding.departures import additions_of
from decoding.fitting import Fitting
from decoding.models.lookup import find_model, is_own_file
from decoding.neural import processes
from decoding.recipe import Recipe, load_recipe
from decoding.run import (
    OWN_MODEL_FILE,
    RUN_FILE,
    ModelSplit,
    Run,
    describe_run,
    describe_split,
    model_splits_of,
)
from studyio.errors import UserError, notes
from studyio.files import is_occupied, read_json, to_json, write_json, writing_folder
from studyio.phrases import counted
from studyio.progress import progress
from studyio.settings import validate
from studyio.study import Study


def train(
    recipe: str | Path | Recipe,
    study: Path | str,
    out: Path | str,
    *,
    split: str | None = None,
    size: str = "small",
    overrides: Sequence[str] = (),
    device: str = "cpu",
    overwrite: bool = False,
) -> Path:
    """Fit a recipe and return its run folder. A run that was stopped goes on where it was.

    `overrides` are `key=value` items, as `--set` takes them. A resolved `Recipe` is taken as it is.
    Under torchrun, only the first process returns.
    """
    processes.join()
    changes = [*overrides, *([f"split.name={split}"] if split else [])]
    resolved = recipe if isinstance(recipe, Recipe) else load_recipe(recipe, size, changes)
    out, device = Path(out), device.casefold()
    if device != "cpu":
        from decoding.neural.loop import check_device

        check_device(device)
    if is_occupied(out) and not (out / RUN_FILE).exists():
        raise UserError(f"{out} holds other files and is not a run folder. Name a new --out folder.")
    if not overwrite and is_occupied(out) and is_finished(out):
        raise UserError(f"{out} holds a finished run. Name a new --out folder, or add --overwrite.")
    # The old run stays until the new one is whole.
    replacing = overwrite and is_occupied(out)
    folder = out.resolve().with_name(f".{out.resolve().name}.replacement") if replacing else out
    run = _start_or_resume(resolved, Study(Path(study)), folder, restart_if_changed=replacing)
    try:
        with FileLock(folder / ".lock", timeout=0):
            left = [each for each in run.model_splits if not run.is_fitted(each)]
            if (
                left
                and resolved.size == "paper"
                and not is_own_file(resolved.model)
                and run.model.trains_in_stages
            ):
                cost = estimated_cost(*_prepared(run, left[0], device)[1:])
                notes.warning(cost_in_words(cost, len(left), device))
            for model_split in progress(left, "Fitting models"):
                fit_model(run, model_split, device)
    except Timeout:
        raise UserError(
            f"Another `train` is at work in {out}. Wait for it, or name a new --out folder."
        ) from None
    except UserError:
        if not any((folder / "models").rglob("*.safetensors")):
            shutil.rmtree(folder, ignore_errors=True)  # It holds no work, and would block the fixed command.
        raise
    (folder / ".lock").unlink(missing_ok=True)
    if replacing:
        with writing_folder(out) as draft:
            draft.rmdir()
            folder.rename(draft)
    return out


def is_finished(folder: Path) -> bool:
    run = Run(folder)
    return all(map(run.is_fitted, run.model_splits))


def _start_or_resume(recipe: Recipe, study: Study, folder: Path, restart_if_changed: bool) -> Run:
    recordings = chosen_recordings(study, recipe.data)
    trials = select_trials(recordings, recipe.data, recipe.needs())
    by_id = {trial.id: trial for trial in trials}
    recipe, split = recipe.for_study(recordings, trials), make_split(trials, recipe.split, recipe.seed)
    model_splits = model_splits_of(split, by_id, recipe.data.per_subject)
    recipe.check_test_sets((each.fold.test for each in model_splits), by_id)
    corpus = Corpus(recordings, by_id, recipe, find_model(recipe.model).companions)
    files = {
        RUN_FILE: describe_run(folder, study, recipe, corpus),
        "split.json": describe_split(split, trials),
    }
    own_code = Path(recipe.model).read_bytes() if is_own_file(recipe.model) else None

    condition = "+".join(phase.condition for phase in trials[0].phases)
    n_subjects = len({trial.subject for trial in trials})
    notes.info(
        f"{recipe.name}: {len(trials)} {condition} trials of {counted(n_subjects, 'subject')}, "
        f"split by {in_words(split.name)} in {counted(len(split.folds), 'fold')}, "
        f"{counted(len(model_splits), 'model')}."
    )
    if additions := additions_of(recipe):
        notes.info(f"Additions to the published method: {'; '.join(each.name for each in additions)}.")
    if is_occupied(folder) and _is_same_run(folder, files, own_code):
        notes.info("Going on from where training stopped.")
    elif is_occupied(folder) and not restart_if_changed:
        raise UserError(
            f"{folder} holds an unfinished run with other settings or data. "
            "Give its command again to go on, name a new --out folder, or add --overwrite."
        )
    else:
        with writing_folder(folder) as draft:
            for name, content in files.items():
                write_json(draft / name, content)
            if own_code is not None:
                (draft / OWN_MODEL_FILE).write_bytes(own_code)
    run = Run(folder, study.root)
    run.corpus = corpus
    return run


def _is_same_run(folder: Path, files: dict[str, Any], own_code: bytes | None) -> bool:
    wanted, stored = json.loads(to_json(files)), {name: read_json(folder / name) for name in files}
    # A run from an earlier version lacks the newer keys.
    recipe = validate(Recipe, stored[RUN_FILE]["recipe"], folder / RUN_FILE)
    stored[RUN_FILE]["recipe"] = recipe.model_dump(mode="json")
    return (
        stored["split.json"] == wanted["split.json"]
        and all(stored[RUN_FILE].get(key) == wanted[RUN_FILE][key] for key in ("recipe", "recordings"))
        and (own_code is None or own_code == (folder / OWN_MODEL_FILE).read_bytes())
    )


def fit_model(run: Run, model_split: ModelSplit, device: str) -> None:
    study = next(iter(run.corpus.preprocessed.values())).recording.root
    with processes.offering(
        partial(_help_to_fit, run.folder.resolve(), study.resolve(), model_split, device)
    ):
        frontend, decoder = _fitted(run, model_split, device)
    run.save(model_split, frontend, decoder)


def _help_to_fit(folder: Path, study: Path, model_split: ModelSplit, device: str) -> None:
    _fitted(Run(folder, study), model_split, device)


def _fitted(run: Run, model_split: ModelSplit, device: str) -> tuple[Frontend, Decoder]:
    frontend, decoder, examples, validation, fitting = _prepared(run, model_split, device)
    decoder.fit(examples, validation, fitting)
    return frontend, decoder


def _prepared(
    run: Run, model_split: ModelSplit, device: str
) -> tuple[Frontend, Decoder, Sequence[Example], Sequence[Example], Fitting]:
    frontend = run.corpus.fit_frontend(model_split.fold)
    examples = run.corpus.examples(model_split.fold.train, frontend)
    validation = run.corpus.examples(model_split.fold.validation, frontend)
    decoder = run.new_decoder(frontend, examples[0].speech.shape[1] if run.recipe.target else 0)
    recipe, device = run.recipe, processes.own_device(device)
    fitting = Fitting(run.model_folder(model_split), recipe.seed, recipe.training, device)
    return frontend, decoder, examples, validation, fitting
