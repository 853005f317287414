"""The processor time of `evaluate` on a listening study, beside an earlier version's on the same run.

python -m benchmarks.evaluation_cost [COMMIT]
"""

import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.usage import measured
from studyio.audio import read_audio
from studyio.files import read_json

RELEASED, N_TURNS = "2c67e6c", 3
STUDY = ["--subjects", "2", "--set", "prompts.count=100", "--set", "eeg.cap=64"]


def leaves(value: Any, path: str = "") -> dict[str, Any]:
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for key, each in items for name, leaf in leaves(each, f"{path}/{key}").items()}


def compare(before: Path, now: Path) -> None:
    old, new = (leaves(read_json(run / "results.json")) for run in (before, now))
    print(f"Values in results.json: {len(old):,}, of which missing now: {len(old.keys() - new.keys())}")
    for name, is_of_sound in (("scores, controls and checks", False), ("measures of sound", True)):
        numbers = [
            k for k, v in old.items() if isinstance(v, float) and k.startswith("/speech") == is_of_sound
        ]
        print(f"Largest change in {name}: {max(abs(old[key] - new[key]) for key in numbers):.1g}")
    heard = [key for key in old if "/heard/" in key]
    print(f"Answers of the listener: {len(heard)}, of which changed: {sum(old[k] != new[k] for k in heard)}")
    files = [{path.relative_to(run) for path in run.glob("audio/*/*.wav")} for run in (before, now)]
    sounds = ([read_audio(run / file)[0] for run in (before, now)] for file in files[0] & files[1])
    largest = max(np.std(a - b) / np.std(a) for a, b in sounds)
    print(
        f"Audio files: {len(files[0])} and {len(files[1])}; largest RMS difference {largest:.1g} of the signal"
    )


def main(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (earlier := work / "earlier").mkdir()
        archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        measured("simulate", "listen", "--study", work / "study", *STUDY, cache=work / "training")
        train = ("train", "ridge-mel", "--study", work / "study", "--out", work / "run")
        measured(*train, cache=work / "training", source=earlier)
        sources: dict[str, Path | None] = {commit: earlier, "now": None}
        for name, source in sources.items():
            # So that neither pays for compiling, which numba does once for each installation.
            stored = shutil.copytree(Path("tests/stored/format_1"), work / f"stored-{name}")
            measured("evaluate", stored / "runs/lstm-mfcc", cache=work / "stored", source=source)
        print("| version | processor time, s | peak memory, GB |\n|---|---|---|")
        times = dict.fromkeys(sources, 0.0)
        # In turns, since a VM's speed changes from minute to minute.
        for turn, (name, source) in product(range(N_TURNS), sources.items()):
            shutil.rmtree(work / name, ignore_errors=True)
            run = shutil.copytree(work / "run", work / name)
            usage = measured("evaluate", run, cache=work / f"cache-{name}-{turn}", source=source)
            times[name] += usage.processor_s
            print(f"| {name} | {usage.processor_s:.1f} | {usage.peak_gb:.2f} |", flush=True)
        print(f"Ratio: {times['now'] / times[commit]:.3f}")
        compare(work / commit, work / "now")


if __name__ == "__main__":
    main(*sys.argv[1:] or [RELEASED])
