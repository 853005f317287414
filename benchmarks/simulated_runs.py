"""Studies and timed runs in a work folder, each made once, however many processes ask for it."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from filelock import FileLock
from threadpoolctl import threadpool_limits

from benchmarks.shared_work import Row
from decoding.data.cache import FOLDER_VARIABLE
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study

# The measures of sound are slow, and no verdict rests on them.
SCORES_ONLY = ("scoring.sound_trials=0", "scoring.audio_trials=1")
_KEPT = ("metric", "value", "ci95", "controls", "verdict", "additions", "subjects")


@dataclass(frozen=True)
class Design:
    protocol: str
    n_subjects: int
    n_repeats: int
    sfreq: int = 250

    def study(self, work: Path, seed: int, signal: int = 10, profile: str = "linear") -> Path:
        name = f"{self.protocol}-{self.n_subjects}x{self.n_repeats}-{self.sfreq}-{profile}-{signal}-{seed}"
        overrides = [f"order.repeats={self.n_repeats}", f"eeg.sfreq={self.sfreq}"]
        with FileLock(work / f"{name}.lock"):
            if not (work / name).exists():
                simulate_study(
                    self.protocol,
                    work / name,
                    subjects=self.n_subjects,
                    signal=signal,
                    seed=seed,
                    overrides=overrides,
                    profile=profile,
                )
        return work / name


def on_one_thread(work: Path) -> None:
    os.environ.setdefault(FOLDER_VARIABLE, str(work / "cache"))
    torch.set_num_threads(1)
    threadpool_limits(1)


def timed_run(recipe: str, size: str, study: Path, out: Path, overrides: Sequence[str]) -> Row:
    """`cpu_s` covers training and evaluation."""
    started = time.process_time()
    results = evaluate(train(recipe, study, out, size=size, overrides=overrides, overwrite=True), retrain=0)
    best = (min if results["metric"] in ("cer", "wer") else max)(results["controls"].values())
    listener = results.get("speech", {}).get("measures", {}).get("listener", {})
    return {key: results[key] for key in _KEPT} | {
        "best_control": best,
        "listener": {condition: each["value"] for condition, each in listener.items()},
        "n_tested": len(results["trials"]),
        "cpu_s": time.process_time() - started,
    }


def with_interval(row: Row) -> str:
    return "{:.3f} ({:.3f} to {:.3f})".format(row["value"], *row["ci95"])


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
