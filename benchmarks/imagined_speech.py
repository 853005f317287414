"""`ets` and `word-classifier` on simulated imagined speech: scores, controls, alignment and CPU time.

    python -m benchmarks.imagined_speech WORK [--signal 10 3 1 0] [--voice FOLDER] [--words 0 1 2 3]
        [--recipes ets word-classifier] [--folds 5] [--scores-only]

Studies and runs that WORK holds already are reused.
"""

import argparse
import json
import re
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from decoding.models.ets import OVERT, Ets
from decoding.run import Run
from decoding.training import train
from evaluation.assessment import assess
from evaluation.data.models import FittedModel, fitted_models
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.files import read_json, write_json
from studyio.study import Study

N_SUBJECTS = 3


def alignment_errors_ms(models: Sequence[FittedModel], study: Path) -> dict[str, float]:
    """Median distance from the simulator's true time warp, over the samples in which the word is imagined."""
    knots = {
        (recording.name, event.onset): [float(knot) for knot in re.findall(r"[\d.]+", text)]
        for recording in Study(study).recordings()
        for event in recording.events()
        if (text := event.extra.get("true_knots_s"))
    }
    errors: dict[str, list[float]] = {"training": [], "held_out": [], "unaligned": []}
    for model in models:
        ets = model.decoder
        assert isinstance(ets, Ets)
        for side, examples in (("training", model.train), ("held_out", model.test)):
            for example in examples:
                trial, overt = example.trial, example.companions[OVERT]
                spoken = next(phase for phase in trial.others if phase.condition == OVERT)
                ours, theirs = (knots[trial.recording, phase.onset] for phase in (trial.phases[0], spoken))
                times = np.arange(len(example)) / ets.shape.rate
                within, truth = (times >= ours[0]) & (times <= ours[-1]), np.interp(times, ours, theirs)
                errors[side] += list(abs(ets.align(example.eeg, overt.eeg) / ets.shape.rate - truth)[within])
                errors["unaligned"] += list(abs(times - truth)[within])
    return {name: 1000 * float(np.median(each)) for name, each in errors.items()}


def decoding_ms(model: FittedModel) -> float:
    """Median CPU time from one trial's cleaned EEG to its sound."""
    spent = []
    for example in model.test[:9]:
        started = time.process_time()
        model.decoder.sound(model.decoder.predict(example.eeg))
        spent.append(time.process_time() - started)
    return 1000 * float(np.median(spent))


def trained(recipe: str, study: Path, folds: int) -> tuple[Run, float]:
    """The run, and the CPU seconds that it took for a subject."""
    folder = study.with_name(f"{study.name}_{recipe}_{folds}-folds")
    if not (stored := folder / "cpu_s.json").exists():
        overrides, started = [f"split.folds={folds}", "split.test_share=0.2"], time.process_time()
        train(recipe, study, folder, overrides=overrides, overwrite=True)
        write_json(stored, {"cpu_s": (time.process_time() - started) / N_SUBJECTS})
    return Run(folder), read_json(stored)["cpu_s"]


def listed(values: Mapping[str, float], digits: int = 2) -> str:
    return ", ".join(f"{key} {value:.{digits}f}" for key, value in values.items())


def show_scores(run: Run) -> None:
    """A run beside its controls, without the sounds and analyses that take most of `evaluate`'s time."""
    found = assess(run)
    right: dict[str, list[float]] = {}
    for one in found.predictions:
        right.setdefault(one.example.trial.subject, []).append(one.score)
    low, high = found.comparison.ci95
    print(
        f"  accuracy    {found.comparison.value:.3f} ({low:.2f} to {high:.2f}) of {len(found.predictions)} trials"
    )
    print(f"  subjects    {listed({key: float(np.mean(each)) for key, each in right.items()})}")
    print(f"  controls    {listed(found.comparison.controls)}: {found.verdict}")


def show_report(run: Run) -> None:
    stored = run.folder / "results.json"
    results = read_json(stored) if stored.exists() else evaluate(run.folder)
    low, high = results["ci95"]
    print(
        f"  accuracy    {results['value']:.3f} ({low:.2f} to {high:.2f}) of {len(results['trials'])} trials"
    )
    print(f"  subjects    {listed({key: each['value'] for key, each in results['subjects'].items()})}")
    print(f"  controls    {listed(results['controls'])}: {results['verdict']}")
    if "denoising" in results:
        print(f"  WAVs        {results['accuracy_of_wavs']:.2f}\n  onsets      {results['median_onsets']}")
        for form in ("unwarped", "reference_warped"):
            for source, scores in results[form].items():
                print(f"  {form} {source}: {listed(scores)}")
        denoising = results["denoising"]["all"]
        means = {key: each["mean"] for key, each in denoising.items() if isinstance(each, dict)}
        print(f"  denoising   {listed(means)}; t {denoising['t']:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--signal", type=float, nargs="+", default=[10, 3, 1, 0])
    parser.add_argument(
        "--voice", type=Path, help="a folder of recorded words, in place of the synthetic voice"
    )
    parser.add_argument("--words", nargs="+", default=[], help="some of the voice's words")
    parser.add_argument("--recipes", nargs="+", default=["ets", "word-classifier"])
    parser.add_argument("--folds", type=int, default=5, help="each tests a fifth of the blocks")
    parser.add_argument("--scores-only", action="store_true", help="no report")
    arguments = parser.parse_args()
    name = "-".join([arguments.voice.name if arguments.voice else "espeak", *arguments.words])
    overrides = [f"prompts.texts={json.dumps(arguments.words)}"] if arguments.words else []
    for signal in arguments.signal:
        if not (study := arguments.work / f"{name}_signal-{signal:g}").exists():
            simulate_study(
                "imagined-speech",
                study,
                subjects=N_SUBJECTS,
                signal=signal,
                voice=arguments.voice,
                overrides=overrides,
            )
        for recipe in arguments.recipes:
            run, cpu_s = trained(recipe, study, arguments.folds)
            print(f"\n{study.name}, {recipe} (simulated)\n  training    {cpu_s:.0f} CPU s a subject")
            (show_scores if arguments.scores_only else show_report)(run)
            if recipe == "ets":
                models = fitted_models(run)
                print(f"  decoding    {decoding_ms(models[0]):.0f} CPU ms a trial, to sound")
                print(f"  alignment   median error in ms: {listed(alignment_errors_ms(models, study), 0)}")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
