"""How often each verdict is given, over simulated listen-speak studies that differ in their seed.

python -m benchmarks.verdicts WORK --signal 0 --subjects 1 --recipes ridge-envelope ridge-mel word-classifier
python -m benchmarks.verdicts WORK --signal 1 --recipes ridge-envelope

Stopped, it goes on where it was. Several processes may share one WORK folder.
"""

import argparse
import logging
import os
import shutil
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from scipy import stats

from decoding.run import Run
from decoding.training import train
from evaluation.assessment import assess
from paradigms.simulate import simulate_study
from studyio.errors import notes
from studyio.files import read_json, write_json, writing_folder


def judge_study(folder: Path, signal: float, subjects: int, seed: int, recipes: Sequence[str]) -> None:
    """Leaves RECIPE.json in `folder` for each recipe, and nothing large."""
    study, scratch = folder / "study", folder / "scratch"
    os.environ["EEGSPEECH_CACHE"] = str(scratch)
    for recipe in [recipe for recipe in recipes if not (folder / f"{recipe}.json").exists()]:
        if not study.exists():
            with writing_folder(study) as draft:
                simulate_study("listen-speak", draft, subjects=subjects, signal=signal, seed=seed)
        started = time.process_time()
        # `evaluate` takes its verdict from `judge`, and adds the plots and sounds.
        assessment = assess(Run(train(recipe, study, scratch / recipe, overwrite=True)))
        row: dict[str, Any] = {
            "verdict": assessment.verdict,
            "leaks": [leak.kind for leak in assessment.leaks],
        }
        row |= asdict(assessment.comparison) | {"cpu_s": time.process_time() - started}
        write_json(folder / f"{recipe}.json", row)
    for large in (study, scratch):
        shutil.rmtree(large, ignore_errors=True)


def table_row(recipe: str, rows: Sequence[dict[str, Any]]) -> str:
    counts, n = Counter(row["verdict"] for row in rows), len(rows)
    low, high = stats.binomtest(counts["above-controls"], n).proportion_ci()
    above = f"{counts['above-controls']} ({low:.1%} to {high:.1%})"
    score, cpu_s = (sum(row[key] for row in rows) / n for key in ("value", "cpu_s"))
    return f"| `{recipe}` | {n} | {above} | {counts['leak']} | {score:.3f} | {cpu_s:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("--signal", type=float, default=0)
    parser.add_argument("--subjects", type=int, default=3)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--recipes", nargs="+", default=["ridge-envelope", "ridge-mel", "word-classifier"])
    given = parser.parse_args()
    notes.setLevel(logging.ERROR)
    series = given.work / f"signal-{given.signal:g}_subjects-{given.subjects}"
    folders = [series / f"seed-{seed}" for seed in range(given.studies)]
    for seed, folder in enumerate(folders):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with FileLock(folder / ".lock", timeout=0):
                judge_study(folder, given.signal, given.subjects, seed, given.recipes)
        except Timeout:
            continue
        print(f"{seed + 1} of {given.studies} studies", flush=True)
    print("| Recipe | Studies | `above-controls` (95% interval) | `leak` | Mean score | CPU s a study |")
    for recipe in given.recipes:
        files = [folder / f"{recipe}.json" for folder in folders]
        print(table_row(recipe, [read_json(file) for file in files if file.exists()]))


if __name__ == "__main__":
    main()
