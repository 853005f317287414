"""The EEG-to-speech recipes on simulated EEG. Times are CPU seconds.

python -m benchmarks.speech_recipes WORK [STUDY[:RECIPE,...] ...]

STUDY is signal10 or signal0; both by default. Studies and finished rows in the folder WORK are used again.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import torch

from decoding.inference import decode_recordings
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.files import read_json, write_json, writing_folder
from studyio.study import Study

SYNTHESIS = ("vlaai", "vlaai-mel", "lstm-mfcc", "gru-acoustic", "gan-mfcc", "wgan-mfcc", "tcn-waveform")
RECIPES = {"signal10": (*SYNTHESIS, "ridge-mel"), "signal0": SYNTHESIS}
HEADER = (
    "| Study | Recipe | Score (95% interval) | Mismatched | Verdict | MCD, dB | STOI | Identified "
    "| Listener | Listener, mismatched | Train, s | Evaluate, s | Decoding / real time |"
)


def study_in(work: Path, name: str) -> Path:
    if not (study := work / name).exists():
        simulate_study("listen-speak", study, subjects=4, signal=float(name.removeprefix("signal")))
    return study


def real_time_factor(run: Run, study: Path) -> float:
    """From a raw recording to files, with an empty cache, over the length of its decoded trials alone."""
    with writing_folder(run.folder / "decoding") as scratch:
        cache, os.environ["EEGSPEECH_CACHE"] = os.environ["EEGSPEECH_CACHE"], str(scratch / "cache")
        started = time.process_time()
        rows = decode_recordings(run, Study(study).recordings()[:1], scratch / "outputs")
        cpu_s, os.environ["EEGSPEECH_CACHE"] = time.process_time() - started, cache
    return cpu_s / sum(row["duration"] for row in rows)


def measure(recipe: str, study: Path, folder: Path) -> dict[str, Any]:
    started = time.process_time()
    train(recipe, study, folder, overwrite=True)
    trained = time.process_time()
    results = evaluate(folder)
    times = {"train_s": trained - started, "evaluate_s": time.process_time() - trained}
    return (
        results
        | times
        | {"factor": real_time_factor(Run(folder), study) if study.name == "signal10" else None}
    )


def row(study: str, results: dict[str, Any]) -> str:
    def sound(key: str, condition: str = "decoded") -> str:
        measures = results.get("speech", {}).get("measures", {})
        return f"{measures[key][condition]['value']:.2f}" if key in measures else ""

    cells = [
        study,
        f"`{results['recipe']}`",
        "{:.3f} ({:.3f} to {:.3f})".format(results["value"], *results["ci95"]),
    ]
    cells += [f"{results['controls']['mismatched_eeg']:.3f}", f"`{results['verdict']}`"]
    cells += [*map(sound, ("mcd", "stoi", "identification", "listener")), sound("listener", "mismatched_eeg")]
    cells += [f"{results['train_s']:.0f}", f"{results['evaluate_s']:.0f}"]
    return f"| {' | '.join(cells)} | {format(results['factor'], '.2f') if results['factor'] else ''} |"


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    work = Path(sys.argv[1])
    os.environ.setdefault("EEGSPEECH_CACHE", str(work / "cache"))
    torch.set_num_threads(1)
    print(HEADER)
    for wanted in sys.argv[2:] or RECIPES:
        name, _, recipes = wanted.partition(":")
        for recipe in recipes.split(",") if recipes else RECIPES[name]:
            if not (stored := work / f"{name}-{recipe}.json").exists():
                write_json(stored, measure(recipe, study_in(work, name), stored.with_suffix("")))
            print(row(name, read_json(stored)), flush=True)


if __name__ == "__main__":
    main()
