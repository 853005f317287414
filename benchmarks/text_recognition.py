"""The recognisers on simulated studies with and without a signal.

Run: python -m benchmarks.text_recognition WORK_FOLDER [--seed K] [--signals 10 0] [--recipes ctc ...]
Studies and runs that the folder already holds are reused.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study
from studyio.files import read_json, write_json

RECIPES = ["ctc", "attention", "rnnt", "ctc-gan-features", "ctc-regression-init"]
CONTROLS = ["constant_sentence", "length_only", "language_model_only", "noise_eeg", "mismatched_eeg"]


def measured(recipe: str, study: Path) -> dict[str, Any]:
    run = study.with_name(f"{study.name}-{recipe}")
    timing = run.with_suffix(".json")
    if not timing.exists():
        start = time.process_time()
        train(recipe, study, run, overwrite=True)
        write_json(timing, {"train_s": time.process_time() - start})
    results = read_json(run / "results.json") if (run / "results.json").exists() else evaluate(run)
    return results | read_json(timing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--signals", type=int, nargs="+", default=[10, 0])
    parser.add_argument("--recipes", nargs="+", default=RECIPES)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    threadpool_limits(1)
    columns = ["signal", "recipe", "CPU s", "CER", "WER", "metric", *CONTROLS, "largest p", "verdict"]
    print("Simulated data; CPU seconds of `train` on one thread.\n")
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for signal in arguments.signals:
        study = arguments.folder / f"seed-{arguments.seed}-signal-{signal}"
        if not study.exists():
            simulate_study("listen-speak", study, subjects=4, signal=signal, seed=arguments.seed)
        for recipe in arguments.recipes:
            found = measured(recipe, study)
            cells = [signal, recipe, round(found["train_s"]), f"{found['cer']:.3f}", f"{found['wer']:.3f}"]
            cells += [found["metric"], *(f"{found['controls'][name]:.2f}" for name in CONTROLS)]
            cells += [f"{max(found['p_values'].values()):.1g}", found["verdict"]]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
