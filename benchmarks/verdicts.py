"""Simulated studies on the realistic profile: their scores, their verdicts, and what `power` predicted.

python -m benchmarks.verdicts WORK [DESIGN=COUNT ...] [--first-seed N]

Stopped, it goes on where it was. Several processes may share one WORK folder.
"""

import os
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.real_tables import ONE_BAND
from benchmarks.shared_work import rows_asked_for
from decoding.run import Run
from decoding.training import train
from eegspeech.planning import recorded_phases, size_of
from evaluation.assessment import assess
from evaluation.statistics.power import Effect, PlannedMetric, StudySize, power
from paradigms.simulate import simulate_study

# No decoder here reads above 45 Hz.
_RATE = "eeg.sfreq=128"
_FEW_CHANNELS = "eeg.channels=['F3','Fz','F4','FC5','FC6','T7','C3','Cz','C4','T8','P3','P4']"
_FOUR_WORDS = ("prompts.count=4", "order.repeats=15", "order.block_size=4", "order.break_s=0")


@dataclass(frozen=True)
class Design:
    protocol: str
    recipe: str
    overrides: tuple[str, ...] = ()
    signal: float = 1.0
    n_studies: int = 50
    options: tuple[str, ...] = ()


DESIGNS = {
    "one-subject": Design("listen-speak", "ridge-envelope"),
    "sentences": Design("listen", "ridge-envelope", ("prompts.count=60", "eeg.cap=32"), n_studies=40),
    "words": Design("listen", "word-classifier", (_FEW_CHANNELS, *_FOUR_WORDS), signal=3, options=ONE_BAND),
    "mel": Design("listen-speak", "ridge-mel", n_studies=12),
    "long": Design("listen", "ridge-envelope", ("prompts.count=200", "eeg.cap=64"), n_studies=4),
    "long-mel": Design("listen", "ridge-mel", ("prompts.count=200", "eeg.cap=64"), n_studies=4),
}


def metric_of(design: Design) -> PlannedMetric:
    return "accuracy" if design.recipe == "word-classifier" else "pearson_r"


def judged(name: str, seed: int) -> dict[str, Any]:
    design = DESIGNS[name]
    with tempfile.TemporaryDirectory() as folder:
        study, os.environ["EEGSPEECH_CACHE"] = Path(folder) / "study", str(Path(folder) / "cache")
        simulate_study(
            design.protocol,
            study,
            subjects=1,
            signal=design.signal,
            seed=seed,
            overrides=[_RATE, *design.overrides],
            profile="realistic",
        )
        # `evaluate` takes its verdict from `assess`, and adds the plots and sounds.
        assessment = assess(Run(train(design.recipe, study, Path(folder) / "run", overrides=design.options)))
        return {
            "verdict": assessment.verdict,
            "statuses": {check.name: check.status for check in assessment.checks},
            "size": asdict(size_of(recorded_phases(study), metric_of(design))),
        } | asdict(assessment.comparison)


def table_row(name: str, rows: list[dict[str, Any]]) -> str:
    design, score = DESIGNS[name], float(np.mean([row["value"] for row in rows]))
    above, leaks = (sum(row["verdict"] == verdict for row in rows) for verdict in ("above-controls", "leak"))
    moving = sum(row["statuses"]["muscle"] == "warning" for row in rows)
    predicted = ""
    if design.recipe != "ridge-mel":
        predicted = f"{power(Effect(metric_of(design), score), StudySize(**rows[0]['size'])):.0%}"
    return (
        f"| {name} | {len(rows)} | {score:.3f} | {above / len(rows):.0%} | {predicted} | {leaks} | {moving} |"
    )


def main() -> None:
    counts = {name: design.n_studies for name, design in DESIGNS.items()}
    results = rows_asked_for(__doc__, counts, 1000, judged)
    print("| Design | Studies | Mean score | `above-controls` | Predicted | `leak` | Muscle warnings |")
    for name, rows in results:
        print(table_row(name, rows), flush=True)


if __name__ == "__main__":
    main()
