"""The channel ablation: a run is trained again on some regions of the scalp, and compared trial by trial."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne

from decoding.cleaning.channels import REGIONS, choose_channels
from decoding.models.lookup import is_own_file
from decoding.neural import processes
from decoding.recipe import Recipe
from decoding.run import RUN_FILE, Run
from evaluation.experiments.finished_runs import finished_results, holds_other_recipe, results_of
from evaluation.findings import Table, as_text
from evaluation.statistics.paired_runs import Scores, main_scores, pair, sound_scores
from evaluation.tasks import task_for
from studyio.errors import UserError, notes, suggest
from studyio.files import write_json

FORMAT_VERSION = 1
RESULT_FILE = "ablation.json"
PAPER_REGIONS = "temporal+parietal"
# The paper's measures, and whether higher is better.
_SOUND_MEASURES = {"mel_corr": True, "mcd": False}


def ablate(
    run_folder: Path,
    out: Path,
    regions: Sequence[str] = (),
    *,
    study: Path | None = None,
    device: str = "cpu",
) -> dict[str, Any]:
    """Each item of `regions` is one run, such as 'temporal+parietal' or 'T7+T8'. Finished runs are kept."""
    processes.join()
    run = Run(run_folder, study)
    recording = next(iter(run.corpus.preprocessed.values())).recording
    info, channels = recording.read_raw().info, run.load_frontend(run.model_splits[0]).channels
    recipes = {}
    for choice in regions or [PAPER_REGIONS]:
        words = [word.strip() for word in re.split("[+,]", choice)]
        name = re.sub(r"[^\w+-]", "_", "+".join(words).casefold())
        recipes[name] = _on_channels(run, _channels_in(words, info, channels))
    _claim(out, run)

    whole = results_of(run.folder, recording.root)
    compared = {}
    for name, recipe in recipes.items():
        notes.info(f"{name}: {len(recipe.cleaning.channels)} of {len(channels)} channels.")
        if holds_other_recipe(out / name, recipe):
            raise UserError(f"{out / name} holds a run with other settings. Name a new --out folder.")
        part = finished_results(recipe, recording.root, out / name, device)
        compared[name] = {
            "channels": recipe.cleaning.channels,
            "verdict": part["verdict"],
            "measures": _changes(run, whole, part),
        }
    result = {
        "format_version": FORMAT_VERSION,
        "recipe": run.recipe.name,
        "simulated": run.simulated,
        "n_channels": len(channels),
        "verdict": whole["verdict"],
        "regions": compared,
    }
    write_json(out / RESULT_FILE, result)
    return result


def _channels_in(words: Sequence[str], info: mne.Info, channels: Sequence[str]) -> list[str]:
    chosen: set[int] = set()
    for word in words:
        try:
            chosen.update(choose_channels([word], info, channels, "channels"))
        except UserError:
            is_region = word.casefold() in REGIONS
            advice = "Name channels instead." if is_region else suggest(word, [*REGIONS, *channels])
            raise UserError(
                f"--regions: no channel of the run is known to lie in '{word}'. {advice}"
            ) from None
    return [channels[index] for index in sorted(chosen)]


def _on_channels(run: Run, channels: Sequence[str]) -> Recipe:
    recipe = run.recipe
    model = str(run.folder / recipe.model) if is_own_file(recipe.model) else recipe.model
    cleaning = recipe.cleaning.model_copy(update={"channels": tuple(channels)})
    return recipe.model_copy(update={"model": model, "cleaning": cleaning})


def _claim(out: Path, run: Run) -> None:
    """The folder may hold runs of an earlier ablation of the same study, and nothing else."""
    if out.is_file() or any(
        not (path / RUN_FILE).exists() or Run(path).description["recordings"] != run.description["recordings"]
        for path in out.glob("[!.]*")
        if path.name != RESULT_FILE
    ):
        raise UserError(f"{out} holds other files, or runs on another study. Name a new --out folder.")


def _changes(run: Run, whole: Mapping[str, Any], part: Mapping[str, Any]) -> dict[str, Any]:
    paired = {whole["metric"]: (main_scores(whole), main_scores(part), task_for(run).metric.higher_is_better)}
    for measure, higher_is_better in _SOUND_MEASURES.items():
        paired.setdefault(
            measure, (sound_scores(whole, measure), sound_scores(part, measure), higher_is_better)
        )
    return {measure: change for measure, each in paired.items() if (change := _paired_change(run, *each))}


def _paired_change(run: Run, whole: Scores, part: Scores, higher_is_better: bool) -> dict[str, Any] | None:
    """On the trials that both runs scored. `p_worse` tests whether fewer channels do worse."""
    subjects = {name: trial.subject for name, trial in run.trials.items()}
    if (paired := pair(whole, part, subjects, len(run.split.folds) > 1)) is None:
        return None
    return {
        "all_channels": paired.design.mean(paired.before),
        "value": paired.design.mean(paired.after),
        "change": paired.change,
        "change_ci95": paired.change_ci95,
        "change_percent": paired.change_percent,
        "p_worse": paired.p_of_change(rise=not higher_is_better),
    }


def in_short(result: Mapping[str, Any], out: Path) -> str:
    """The result as the terminal shows it."""
    columns = [
        "Regions",
        "Measure",
        "All channels",
        "These",
        "Change",
        "95% interval",
        "Change, %",
        "p (worse)",
    ]
    rows = [
        [
            name,
            measure,
            c["all_channels"],
            c["value"],
            c["change"],
            "{:+.3f} to {:+.3f}".format(*c["change_ci95"]),
            f"{c['change_percent']:+.1f}",
            c["p_worse"],
        ]
        for name, region in result["regions"].items()
        for measure, c in region["measures"].items()
    ]
    lines = [
        f"All {result['n_channels']} channels: {result['verdict']}{' (simulated)' if result['simulated'] else ''}",
        *(f"{name}, {len(r['channels'])} channels: {r['verdict']}" for name, r in result["regions"].items()),
        as_text(Table(columns, rows)),
        f"Results: {out / RESULT_FILE}",
    ]
    return "\n".join(lines)
