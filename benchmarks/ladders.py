"""Each paper's ladder on the simulator's linear and realistic profiles, with a strong signal.

python -m benchmarks.ladders WORK [NAME=1 ...]

Several processes may share WORK, which also keeps each ladder's report. Settings were chosen on studies of seed 1.
"""

import sys
from pathlib import Path

from benchmarks.shared_work import Row, rows_asked_for
from benchmarks.simulated_runs import SCORES_ONLY, Design, on_one_thread, print_row
from evaluation.experiments.experiment import Request, run_experiment

SENTENCES = Design("listen-speak", 1, 40)
DESIGNS = {
    "ets": Design("imagined-speech", 1, 40),
    "ctc": SENTENCES,
    "gan-features": SENTENCES,
    "mfcc": SENTENCES,
    "acoustic-features": Design("listen-speak", 2, 12),
    "fesde": Design("listen-speak", 1, 12),
}
NAMES = [f"{ladder}.{profile}" for ladder in DESIGNS for profile in ("linear", "realistic")]


def measure(name: str, seed: int) -> Row:
    (ladder, profile), work = name.split("."), Path(sys.argv[1])
    on_one_thread(work)
    request = Request(f"ladder-{ladder}", overrides=[*SCORES_ONLY, f"seed={seed}"], retrain=0)
    study = DESIGNS[ladder].study(work, seed, profile=profile)
    return run_experiment(request, study, work / f"{name}-{seed}", workers=1).summary


def main() -> None:
    for name, summaries in rows_asked_for(__doc__, dict.fromkeys(NAMES, 1), 2, measure):
        for summary in summaries:
            print(f"\n{name} (simulated)")
            print_row("Rung", "Score", "Verdict", "Change", "p (Holm)")
            tests = {test["level_b"]: test for test in summary["tests"] if "p" in test}
            for cell in summary["cells"]:
                test = tests.get(label := cell["levels"]["method"])
                change = (f"{test['difference']:+.2f}", f"{test['p_holm']:.1g}") if test else ("", "")
                score = cell["reason"] or f"{cell['metric']} {cell['value']:.2f}"
                print_row(label, score, cell["verdict"], *change)


if __name__ == "__main__":
    main()
