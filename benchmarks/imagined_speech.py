"""`ets` and `word-classifier` on simulated imagined speech: scores, controls, alignment and CPU time.

    python -m benchmarks.imagined_speech WORK [--signal 10 3 1 0] [--voice FOLDER] [--folds 5] [--scores-only]

Studies and runs that WORK holds already are reused.
"""

import argparse
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from decoding.models.ets import OVERT, Ets
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate
from evaluation.imagined.judge import Judge, among_four
from evaluation.scoring import decode_test_trials, design_of, trained_models
from evaluation.tasks.base import task_for
from evaluation.verdict import compare, verdict_of
from paradigms.simulate import simulate_study
from studyio.files import read_json, write_json
from studyio.study import Study

N_SUBJECTS = 3


def alignment_errors_ms(run: Run, study: Path) -> dict[str, float]:
    """Median distance from the simulator's true time warp, over the samples in which the word is imagined."""
    knots = {
        (recording.name, event.onset): [float(knot) for knot in re.findall(r"[\d.]+", text)]
        for recording in Study(study).recordings()
        for event in recording.events()
        if (text := event.extra.get("true_knots_s"))
    }
    errors: dict[str, list[float]] = {"training": [], "held_out": [], "unaligned": []}
    for model in trained_models(run):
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


def measure(recipe: str, study: Path, folds: int) -> dict[str, Any]:
    folder = study.with_name(f"{study.name}_{recipe}_{folds}-folds")
    if not (stored := folder / "benchmark.json").exists():
        started = time.process_time()
        train(
            recipe, study, folder, overrides=[f"split.folds={folds}", "split.test_share=0.2"], overwrite=True
        )
        own: dict[str, Any] = {"cpu_s": (time.process_time() - started) / N_SUBJECTS}
        evaluate(folder)
        if recipe == "ets":
            own["alignment_ms"] = alignment_errors_ms(Run(folder), study)
        write_json(stored, own)
    return read_json(folder / "results.json") | read_json(stored)


def show_scores(study: Path, folds: int) -> None:
    """`ets` beside its controls, without the sounds and analyses that take most of `evaluate`'s time."""
    folder = study.with_name(f"{study.name}_ets_{folds}-folds_scores")
    overrides = [f"split.folds={folds}", "split.test_share=0.2"]
    run = Run(train("ets", study, folder, overrides=overrides, overwrite=True))
    task, judge = task_for(run), Judge()
    decoded = decode_test_trials(trained_models(run), task, run.recipe.seed)
    found = compare(decoded, design_of(decoded, task), task.metric)
    rankings = [judge.ranking(one.model, one.example.trial.subject, one.output) for one in decoded]
    four = np.mean([among_four(r, one.example.trial.words) for r, one in zip(rankings, decoded, strict=True)])
    print(f"\n{study.name}, ets (simulated): {verdict_of(found, [])} on {len(decoded)} trials")
    print(f"  {found}\n  of four {four:.2f}\n  alignment {alignment_errors_ms(run, study)}", flush=True)


def show(name: str, results: dict[str, Any]) -> None:
    def listed(values: dict[str, float], digits: int = 2) -> str:
        return ", ".join(f"{key} {value:.{digits}f}" for key, value in values.items())

    low, high = results["ci95"]
    print(f"\n{name}, {results['recipe']} (simulated): {results['verdict']}")
    print(
        f"  accuracy    {results['value']:.3f} ({low:.2f} to {high:.2f}) of {len(results['trials'])} trials"
    )
    print(f"  subjects    {listed({key: each['value'] for key, each in results['subjects'].items()})}")
    print(f"  controls    {listed(results['controls'])}; largest p {max(results['p_values'].values()):.2g}")
    print(f"  training    {results['cpu_s']:.0f} CPU s a subject")
    if "alignment_ms" in results:
        print(
            f"  also        WAVs {results['accuracy_of_wavs']:.2f}, of four {results['accuracy_among_four']:.2f}"
        )
        print(f"  alignment   median error in ms: {listed(results['alignment_ms'], 0)}")
        print(f"  onsets      {results['median_onsets']}")
        for form in ("unwarped", "reference_warped"):
            for source, scores in results[form].items():
                print(f"  {form} {source}: {listed(scores)}")
        denoising = results["denoising"]["all"]
        means = {key: each["mean"] for key, each in denoising.items() if isinstance(each, dict)}
        print(f"  denoising   {listed(means)}; t {denoising['t']:.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--signal", type=float, nargs="+", default=[10, 3, 1, 0])
    parser.add_argument(
        "--voice", type=Path, help="a folder of recorded words, in place of the synthetic voice"
    )
    parser.add_argument("--folds", type=int, default=5, help="of ets; each tests a fifth of the blocks")
    parser.add_argument("--scores-only", action="store_true", help="ets alone, and no report")
    arguments = parser.parse_args()
    for signal in arguments.signal:
        study = arguments.work / f"{arguments.voice.name if arguments.voice else 'espeak'}_signal-{signal:g}"
        if not study.exists():
            simulate_study(
                "imagined-speech", study, subjects=N_SUBJECTS, signal=signal, voice=arguments.voice
            )
        if arguments.scores_only:
            show_scores(study, arguments.folds)
        else:
            show(study.name, measure("ets", study, arguments.folds))
            show(study.name, measure("word-classifier", study, 5))


if __name__ == "__main__":
    main()
