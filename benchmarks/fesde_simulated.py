"""`fesde` at `small` on simulated EEG, with and without a signal, beside `ridge-mel`.

Run: python -m benchmarks.fesde_simulated FOLDER. What is already in the folder is not made again.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from decoding.data.cache import FOLDER_VARIABLE
from decoding.run import Run
from decoding.training import train
from evaluation.analyses import word_spotting
from evaluation.data.models import fitted_models
from evaluation.evaluate import evaluate
from evaluation.experiments import ablation
from evaluation.findings import Table, as_text
from paradigms.simulate import simulate_study
from studyio.files import read_json, write_json

# Both are scored on the sound that they give, and on the same test trials.
RECIPES = {"fesde": [], "ridge-mel": ["scoring.metric=spectrogram_r", "split.folds=1"]}


def real_time_factor(run: Path) -> float:
    """Processor seconds from cleaned EEG to sound, for each second of the test trials."""
    pairs = [(model.decoder, example) for model in fitted_models(Run(run)) for example in model.test]
    start = time.process_time()
    for decoder, example in pairs:
        decoder.sound(decoder.predict(example.eeg))
    return (time.process_time() - start) / np.sum(
        [len(example) / decoder.shape.rate for decoder, example in pairs]
    )


def measure(folder: Path, recipe: str, signal: int) -> list[Any]:
    study, run = folder / f"signal-{signal}", folder / f"{recipe}-{signal}"
    if not study.exists():
        simulate_study("listen-speak", study, subjects=4, signal=signal)
    timing = run.with_suffix(".json")
    if not timing.exists():
        start = time.process_time()
        train(recipe, study, run, overrides=RECIPES[recipe], overwrite=True)
        training_s = time.process_time() - start
        evaluate(run)
        write_json(timing, [round(training_s), real_time_factor(run)])
    results = read_json(run / "results.json")
    measures = results["speech"]["measures"]
    scores = [
        results["value"],
        results["controls"]["mismatched_eeg"],
        f"{max(results['p_values'].values()):.1g}",
    ]
    of_sound = [
        measures[name][of]["value"] for name in ("mel_corr", "mcd") for of in ("decoded", "mismatched_eeg")
    ]
    return [recipe, signal, results["verdict"], *scores, *of_sound, *read_json(timing)]


@threadpool_limits.wrap(limits=1)
def main(folder: Path) -> None:
    torch.set_num_threads(1)
    # A cache of its own, so that the first run's time includes all of its cleaning and pre-training.
    os.environ[FOLDER_VARIABLE] = str(folder / "cache")
    rows = [
        measure(folder, recipe, signal) for recipe, signal in (("fesde", 10), ("fesde", 0), ("ridge-mel", 10))
    ]
    columns = ["Recipe", "Signal", "Verdict", "Spectrogram r", "mismatched", "Largest p"]
    columns += ["Mel-Corr", "mismatched", "MCD", "mismatched", "Training, s", "Real-time factor"]
    print(
        "Simulated EEG. Times are processor time on one thread.",
        as_text(Table(columns, rows)),
        sep="\n",
        flush=True,
    )
    print(word_spotting.in_short(word_spotting.spot_words(folder / "fesde-10")), flush=True)
    print(ablation.in_short(ablation.ablate(folder / "fesde-10", folder / "regions"), folder / "regions"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
