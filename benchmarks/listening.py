"""Match-mismatch, retrieval and response functions, on the DTU listening EEG and on simulated EEG.

python -m benchmarks.listening real [FOLDER]        the grid `listening`, and ridge at its best beside it
python -m benchmarks.listening reversed [FOLDER]    the same EEG with the envelope reversed in time
python -m benchmarks.listening simulated [FOLDER]   retrieval of unseen sentences, at signal 10 and 0

FOLDER keeps the runs and their reports, and the same command then goes on where it stopped.
"""

import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.best_envelope import imported_dtu, row, run_section
from benchmarks.tuned_ridge import tuned_ridge
from decoding.data.candidates import CandidateOptions, Segment, complete_sets
from decoding.data.example import Example
from decoding.decoder import Matcher
from decoding.run import Run
from evaluation.data.decisions import by_match, centred_window, share_correct
from evaluation.data.models import FittedModel, fitted_models
from evaluation.experiments.experiment import Request, run_experiment
from evaluation.experiments.grid import load_grid
from paradigms.simulate import simulate_study
from studyio.files import read_json

SIMULATED = ["prompts.count=100", "eeg.cap=32", "eeg.sfreq=250"]
# The response to a window's end comes this much later.
_TAIL_S = 0.25


def cell(recipe: str, study: Path) -> Path:
    """Runs one cell of the grid on one thread, prints its figures and returns its run folder."""
    out, started = study.with_name(f"{study.name}-grid"), time.process_time()
    report = run_experiment(Request("listening", only=[f"recipe={recipe}"]), study, out, workers=1)
    cpu_s, run = time.process_time() - started, out / report.summary["cells"][0]["run"]
    results = read_json(run / "results.json")
    score = "{:.3f} ({:.3f} to {:.3f})".format(results["value"], *results["ci95"])
    controls = ", ".join(f"{name} {value:.3f}" for name, value in results["controls"].items())
    row(recipe, score, controls, results["verdict"], f"{cpu_s:.0f} CPU s")
    for point in results.get("windows", ()):
        print("  {candidates} candidates of {window_s:g} s: {value:.3f}".format_map(point))
    for key, top in results.get("retrieval", {}).items():
        print(f"  {key}: {top}")
    return run


def accuracy(run: Run, similarities: Callable[[FittedModel, Example, list[Segment]], np.ndarray]) -> float:
    """For two candidates of 3 s, which `similarities` is given with the match first."""
    found = []
    for model in fitted_models(run):
        decisions = by_match(complete_sets([e.part for e in model.test], run.trials, CandidateOptions()))
        found += [similarities(model, e, list(each)) for e in model.test for each in decisions[e.part]]
    return float(share_correct(np.array(found)).mean())


def of_reconstruction(model: FittedModel, example: Example, segments: list[Segment]) -> np.ndarray:
    window = partial(centred_window, rate=model.decoder.shape.rate)
    output = window(np.asarray(model.decoder.predict(example.eeg)), segments[0]).ravel()
    return np.array([np.corrcoef(output, window(example.speech, each).ravel())[0, 1] for each in segments])


def of_window_alone(model: FittedModel, example: Example, segments: list[Segment]) -> np.ndarray:
    """The EEG too is cut before the model sees it."""
    decoder = model.decoder
    assert isinstance(decoder, Matcher)
    match, *_ = cuts = [each.frames(decoder.shape.rate, len(example)) for each in segments]
    eeg = example.eeg[match.start : match.stop + round(_TAIL_S * decoder.shape.rate)]
    output = np.asarray(decoder.predict(eeg, example.trial.subject))[: match.stop - match.start]
    speech = np.array([decoder.encode_speech(example.speech[cut]) for cut in cuts])
    return decoder.similarities(
        (output - output.mean(axis=0))[None], (speech - speech.mean(axis=1, keepdims=True))[None]
    )[0]


def gains(trials: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Of the last over the one before it."""
    for key in ("subject", "stretch"):
        names = sorted({str(trial[key]) for own in trials.values() for trial in own})
        means = [
            np.array([np.mean([t["score"] for t in own if str(t[key]) == name]) for name in names])
            for own in trials.values()
        ]
        ridge, best = means[-2:]
        row(key, *names, "Mean")
        for label, values in zip([*trials, "gain"], [*means, best - ridge], strict=True):
            row(label, *(f"{value:.3f}" for value in (*values, values.mean())))
        test = stats.ttest_rel(best, ridge)
        print("Gain {:.3f} ({:.3f} to {:.3f}),".format(np.mean(best - ridge), *test.confidence_interval()))
        print(f"paired t = {test.statistic:.1f}, p = {test.pvalue:.2g}")


def real(work: Path) -> None:
    study = imported_dtu(work)
    runs = {level.label: cell(level.label, study) for level in load_grid("listening").axes[0].levels}
    run_experiment(Request("listening"), study, study.with_name(f"{study.name}-grid"), workers=1)
    alone = accuracy(Run(runs["match-mismatch"]), of_window_alone)
    row("match-mismatch, on EEG that is cut first", f"{alone:.3f}")
    for recipe in ("ridge-envelope", "best-envelope"):
        row(f"r of each candidate with {recipe}", f"{accuracy(Run(runs[recipe]), of_reconstruction):.3f}")
    ridge, best = (read_json(runs[r] / "results.json")["trials"] for r in ("ridge-envelope", "best-envelope"))
    gains({"ridge-envelope": ridge, "tuned ridge": tuned_ridge(study), "best-envelope": best})


def reversed_envelope(work: Path) -> None:
    if not (study := work / "reversed").exists():
        for path in (shutil.copytree(imported_dtu(work), study) / "stimuli").rglob("*.npy"):
            np.save(path, np.load(path)[::-1])
    for recipe in ("match-mismatch", "ridge-envelope", "trf"):
        cell(recipe, study)


def simulated(work: Path) -> None:
    for signal in (10, 0):
        if not (study := work / f"signal-{signal}").exists():
            simulate_study("listen", study, subjects=2, signal=signal, overrides=SIMULATED)
        print(f"Simulated, signal {signal}")
        cell("contrastive", study)


if __name__ == "__main__":
    run_section({"real": real, "reversed": reversed_envelope, "simulated": simulated}, __doc__)
