"""What `train --size paper` says that it will take, beside what it takes, for a few epochs on one thread.

python -m benchmarks.paper_cost WORK [RECIPE ...]
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.simulated_runs import Design, on_one_thread, print_row

EPOCHS = {
    "ctc": 60,
    "attention": 10,
    "rnnt": 15,
    "wgan-mfcc": 2,
    "tcn-waveform": 2,
    "vlaai-mel": 20,
    "fesde": 3,
}
_TOLD = re.compile(r"about ([\d.]+) GB of memory.*take about ([\d,]+ \w+)")


def measure(recipe: str, study: Path, out: Path) -> None:
    changes = [
        f"training.epochs={EPOCHS[recipe]}",
        "training.patience=0",
        "training.threads=1",
        "split.folds=1",
    ]
    command = [sys.executable, "-m", "eegspeech", "train", recipe, "--size", "paper", "--overwrite"]
    command += ["--study", str(study), "--out", str(out), *(f"--set={change}" for change in changes)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert process.stdout
    lines = [(time.monotonic(), line) for line in process.stdout]
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit("".join(line for _, line in lines))
    told_at, (gigabytes, duration) = next(
        (at, told.groups()) for at, line in lines if (told := _TOLD.search(line))
    )
    taken = f"{lines[-1][0] - told_at:.0f} s", f"{usage.ru_maxrss * 1024 / 1e9:.1f} GB"
    print_row(f"`{recipe}`", EPOCHS[recipe], duration, taken[0], f"{gigabytes} GB", taken[1])


def main(work: Path, recipes: list[str]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    on_one_thread(work)
    study = Design("listen-speak", 1, 3, sfreq=1000).study(work, seed=2)
    print_row("Recipe", "Epochs", "Time told", "Taken", "Memory told", "Peak")
    for recipe in recipes or EPOCHS:
        measure(recipe, study, work / recipe)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
