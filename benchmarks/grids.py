"""Every cell of every built-in grid, at a tiny size: one epoch and one fold, on tiny simulated studies.

python -m benchmarks.grids WORK [GRID ...]

The tables and plots stay in WORK. Their scores mean nothing.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

from evaluation.experiments.cells import QUICK
from evaluation.experiments.experiment import Request, run_experiment
from evaluation.experiments.grid import built_in_grids, load_grid
from paradigms.simulate import simulate_study

_SHORT = ["order.practice_trials=0", "order.break_s=0", "eeg.cap=32", "eeg.sfreq=250"]
# Protocol, subjects and settings.
STUDIES = {
    "five-sentences": ("listen-speak", 2, ["prompts.count=5", "order.repeats=2"]),
    "nine-sentences": ("listen-speak", 1, ["order.repeats=2"]),
    "thirty-sentences": ("listen-speak", 1, ["prompts.count=30", "order.repeats=2"]),
    "imagined": ("imagined-speech", 2, ["order.repeats=4"]),
}
STUDY_OF = {
    "sentences": "nine-sentences",
    "gan-features": "thirty-sentences",
    "ets": "imagined",
    "ladder-ets": "imagined",
}


def tiny_study(work: Path, name: str = "five-sentences") -> Path:
    protocol, n_subjects, settings = STUDIES[name]
    if not (work / name).exists():
        simulate_study(protocol, work / name, subjects=n_subjects, signal=10, overrides=[*settings, *_SHORT])
    return work / name


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("work", type=Path)
    parser.add_argument("grids", nargs="*", default=built_in_grids())
    arguments, all_finished = parser.parse_args(), True
    tiny = [f"{key}={value}" for key, value in QUICK.items()]
    print("| Grid | Cells | Finished | Scores | Paired tests | Published figures shown | CPU s |")
    for name in arguments.grids:
        study, out = (
            tiny_study(arguments.work, STUDY_OF.get(name, "five-sentences")),
            arguments.work / "grids" / name,
        )
        started = time.process_time()
        summary = run_experiment(Request(name, overrides=tiny), study, out, workers=1).summary
        cpu_s, statuses = time.process_time() - started, Counter(cell["status"] for cell in summary["cells"])
        shown = [record["published_other_data"] for record in (*summary["scores"], *summary["tests"])]
        n_shown = sum(len(figures.split(" | ")) for figures in shown if figures)
        columns = [statuses.total(), statuses["finished"], len(summary["scores"])]
        columns += [sum("p" in test for test in summary["tests"])]
        published = f"{n_shown} of {len(load_grid(name).published)}"
        print(f"| `{name}` |", " | ".join(map(str, columns)), f"| {published} | {cpu_s:.0f} |", flush=True)
        all_finished &= statuses["finished"] == statuses.total()
    sys.exit(not all_finished)


if __name__ == "__main__":
    main()
