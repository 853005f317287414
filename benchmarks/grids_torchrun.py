"""How far the weights of two processes under torchrun lie from those of one, for every neural recipe.

python -m benchmarks.grids_torchrun [--epochs N] [RECIPE ...]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from benchmarks.grids import tiny_study
from decoding.training import train

CASES = {
    **{name: (name, []) for name in ("ctc", "attention", "rnnt", "ctc-gan-features", "ctc-regression-init")},
    **{name: (name, []) for name in ("lstm-mfcc", "gan-mfcc", "wgan-mfcc", "gru-acoustic", "tcn-waveform")},
    "vlaai": ("vlaai", []),
    "fesde": ("fesde", ["options.speech_pretraining.excerpts=16"]),
    "fesde, vanilla": ("fesde", ["options.configuration=vanilla", "options.eeg.dropout=0.3"]),
    "ets": ("ets", ["data.subjects=1"]),
}
UNDER_TORCHRUN = """
import json, sys
from decoding.training import train
for recipe, study, out, overrides in json.loads(sys.argv[1]):
    train(recipe, study, out, overrides=overrides)
"""


def weights_of(run: Path) -> np.ndarray:
    arrays = load_file(next(run.rglob("weights.safetensors")))
    values = np.concatenate(
        [arrays[name].ravel() for name in sorted(arrays) if arrays[name].dtype.kind == "f"]
    )
    return values[np.isfinite(values)]  # ets stores limits that may be infinite.


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--epochs", type=int, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work, os.environ["EEGSPEECH_CACHE"] = Path(folder), folder
        common = [f"training.epochs={arguments.epochs}", "split.folds=1", "split.test_share=0.2"]
        jobs = []
        for case in arguments.cases:
            recipe, overrides = CASES[case]
            study = tiny_study(work, "imagined" if recipe == "ets" else "five-sentences")
            train(recipe, study, work / "one" / case, overrides=[*common, *overrides])
            jobs.append([recipe, str(study), str(work / "two" / case), [*common, *overrides]])
        torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", "--no-python"]
        subprocess.run([*torchrun, sys.executable, "-c", UNDER_TORCHRUN, json.dumps(jobs)], check=True)
        print("| Recipe | Weights | Median difference | Largest difference | RMS difference / RMS weight |")
        for case in arguments.cases:
            one, two = (weights_of(work / side / case) for side in ("one", "two"))
            apart = np.abs(one - two)
            figures = (np.median(apart), apart.max(), np.linalg.norm(apart) / np.linalg.norm(one))
            print(f"| `{case}` | {len(one):,} |", " | ".join(f"{figure:.0e}" for figure in figures), "|")


if __name__ == "__main__":
    main()
