"""How often each verdict is given on real EEG whose right verdict is known.

python -m benchmarks.real_verdicts WORK [KIND=COUNT ...] [--first-seed N]

Stopped, it goes on where it was. Several processes may share one WORK folder.
"""

import os
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import real_tables
from benchmarks.real_data import real_data
from benchmarks.shared_work import rows_asked_for
from evaluation.assessment import Assessment, assess

KINDS: dict[str, tuple[Callable[[Path, np.random.Generator], real_tables.Case], int]] = {
    "wrong-envelope": (real_tables.wrong_envelope, 100),
    "random-words": (real_tables.random_words, 160),
    "permuted-by-block": (real_tables.permuted_by_block, 40),
    "planted-words": (real_tables.planted_words, 80),
    "one-recording-a-word": (real_tables.one_recording_a_word, 30),
    "half-right": (real_tables.half_right, 100),
}
FIVE_MINUTES = "five-minutes"


def plain_shift_p(assessment: Assessment) -> float:
    """The usual test: each test segment's output is shifted on its own, 1,000 times."""
    rng, null = np.random.default_rng(0), np.zeros(1000)
    for one in assessment.predictions:
        target, output = (
            (x - x.mean()) / x.std() for x in (one.example.speech.ravel(), np.ravel(one.output))
        )
        null += [
            target @ np.roll(output, shift) / len(target) for shift in rng.integers(len(target), size=1000)
        ]
    return float((1 + np.sum(null / len(assessment.predictions) >= assessment.comparison.value)) / 1001)


def judged(kind: str, seed: int) -> dict[str, Any]:
    data = real_data()
    if kind == FIVE_MINUTES:
        case = real_tables.five_minutes(data, seed % 9, 3 * (seed // 9))
    else:
        case = KINDS[kind][0](data, np.random.default_rng([seed, list(KINDS).index(kind)]))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EEGSPEECH_CACHE"] = str(Path(folder) / "cache")
        assessment = assess(real_tables.trained(case, Path(folder)))
        comparison = assessment.comparison
        return {
            "verdict": assessment.verdict,
            "leaks": [leak.explanation for leak in assessment.leaks],
            "value": comparison.value,
            "p_values": comparison.p_values,
            "plain_shift_p": plain_shift_p(assessment) if case.recipe == "ridge-envelope" else None,
        }


def table_row(name: str, rows: list[dict[str, Any]]) -> str:
    counts = Counter(row["verdict"] for row in rows)
    figures = [counts[verdict] for verdict in ("above-controls", "not-above-controls", "leak")]
    score = np.mean([row["value"] for row in rows] or [np.nan])
    return f"| {name} | {len(rows)} | {' | '.join(map(str, figures))} | {score:.3f} |"


def main() -> None:
    counts = {kind: count for kind, (_, count) in KINDS.items()} | {FIVE_MINUTES: 27}
    results = rows_asked_for(__doc__, counts, 1017, judged)
    print("| Tables | Runs | `above-controls` | `not-above-controls` | `leak` | Mean score |")
    for kind, rows in results:
        print(table_row(kind, rows), flush=True)
        if found := [row for row in rows if (row["plain_shift_p"] or 1) < 0.01]:
            print(table_row("of these, p < 0.01 under plain circular shifts", found), flush=True)


if __name__ == "__main__":
    main()
