"""Each published method at `scaled` on simulated EEG with a strong signal and with none, and why some do not learn.

python -m benchmarks.published_methods WORK [NAME=1 ...]

Several processes may share WORK. Settings were chosen on studies of seed 1.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.shared_work import Row, rows_asked_for
from benchmarks.simulated_runs import SCORES_ONLY, Design, on_one_thread, print_row, timed_run, with_interval

MANY = Design("listen-speak", 2, 50)
FEWER = Design("listen-speak", 2, 20)
MOST = Design("listen-speak", 1, 300)
IMAGINED = Design("imagined-speech", 1, 60)


@dataclass(frozen=True)
class Case:
    recipe: str
    design: Design
    changes: tuple[str, ...] = ()
    signal: int = 10
    test_share: float = 0.1


PUBLISHED = {
    case.recipe: case
    for case in (
        Case("ctc", MANY),
        Case("attention", MANY),
        Case("rnnt", MOST, test_share=0.04),
        Case("ctc-gan-features", MANY),
        Case("lstm-mfcc", MANY),
        Case("gan-mfcc", MANY),
        Case("wgan-mfcc", MANY),
        Case("gru-acoustic", FEWER),
        Case("tcn-waveform", FEWER),
        Case("ets", IMAGINED, test_share=0.2),
        Case("fesde", FEWER),
        Case("vlaai-mel", FEWER),
    )
}
# Each changes one thing in a method that does not learn.
_CHANGES = {
    "no-gan": ("ctc-gan-features", ("options.variant=plain",)),
    "gan-supervised": (
        "ctc-gan-features",
        ("options.label_weight=2", "options.ctc_weight=10", "options.gan_sentences=0"),
    ),
    "gan-reconstruction": ("gan-mfcc", ("options.reconstruction=10",)),
    "wgan-reconstruction": ("wgan-mfcc", ("options.reconstruction=10",)),
    "tcn-spectrogram": ("tcn-waveform", ("options.loss=spectrogram", "options.dropout=0")),
    "ets-spectrogram": ("ets", ("target.kind=mel",)),
}
CASES = (
    PUBLISHED
    | {name: replace(PUBLISHED[recipe], changes=changes) for name, (recipe, changes) in _CHANGES.items()}
    | {"rnnt-fewer": Case("rnnt", MANY)}
    | {f"{name}-silent": replace(case, signal=0) for name, case in PUBLISHED.items()}
)


def measure(name: str, seed: int) -> Row:
    case, work = CASES[name], Path(sys.argv[1])
    on_one_thread(work)
    overrides = [
        *SCORES_ONLY,
        "split.folds=1",
        f"split.test_share={case.test_share}",
        f"seed={seed}",
        *case.changes,
    ]
    if case.design is MOST:
        overrides.append(f"split.validation_share={case.test_share}")
    study = case.design.study(work, seed, case.signal)
    return timed_run(case.recipe, "scaled", study, work / f"{name}-{seed}", overrides)


def main() -> None:
    print_row(
        "Recipe", "Changed", "Signal", "Tested", "Score", "Best control", "Verdict", "Additions", "CPU s"
    )
    for name, rows in rows_asked_for(__doc__, dict.fromkeys(CASES, 1), 2, measure):
        for row in rows:
            case, score = CASES[name], f"{row['metric']} {with_interval(row)}"
            described = f"`{case.recipe}`", " ".join(case.changes), case.signal, row["n_tested"]
            control, added = f"{row['best_control']:.3f}", "; ".join(row["additions"]) or "none"
            print_row(*described, score, control, row["verdict"], added, round(row["cpu_s"]))


if __name__ == "__main__":
    main()
