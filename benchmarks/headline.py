"""The README's decoding figures, each over several seeds of the study, the split and the training.

python -m benchmarks.headline WORK [NAME=SEEDS ...]

Several processes may share WORK. Settings were chosen on studies of seeds 0 and 1.
"""

import sys
from pathlib import Path

import numpy as np
from filelock import FileLock
from scipy import stats

from acquisition.importing import ImportOptions
from acquisition.importing.adding import import_paths
from benchmarks.real_data import real_data
from benchmarks.shared_work import Row, rows_asked_for
from benchmarks.simulated_runs import SCORES_ONLY, Design, on_one_thread, print_row, timed_run
from studyio.files import write_text

SENTENCES = Design("listen-speak", 4, 3, sfreq=1000)
WORDS = Design("imagined-speech", 1, 15, sfreq=1000)
# Recipe, study, profile and settings, all at `small`.
CASES = {
    "ctc": ("ctc", SENTENCES, "linear", ()),
    "lstm-mfcc": ("lstm-mfcc", SENTENCES, "linear", ()),
    "ets": ("ets", WORDS, "linear", SCORES_ONLY),
    "ets-realistic": ("ets", WORDS, "realistic", SCORES_ONLY),
}


def tones_study(work: Path) -> Path:
    """Real EEG, so that a seed changes only which runs are held out together."""
    with FileLock(work / "tones.lock"):
        if not (work / "tones").exists():
            phase = '[[phase]]\nmarker = {0}\ncondition = "listen"\ntext = "tone {0}"\nduration_s = 3\n'
            write_text(work / "tones.toml", phase.format(1) + phase.format(2))
            files = sorted((real_data() / "tones").glob("*.csv"))
            import_paths(files, work / "tones", ImportOptions(markers=work / "tones.toml", subject="01"))
    return work / "tones"


def measure(name: str, seed: int) -> Row:
    on_one_thread(work := Path(sys.argv[1]))
    if name == "tones":
        return timed_run(
            "word-classifier", "small", tones_study(work), work / f"{name}-{seed}", [f"seed={seed}"]
        )
    recipe, design, profile, changes = CASES[name]
    study = design.study(work, seed, profile=profile)
    return timed_run(recipe, "small", study, work / f"{name}-{seed}", [f"seed={seed}", *changes])


def over_seeds(values: list[float]) -> str:
    """The mean with its t interval, and each seed's value."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else np.nan
    mean = np.mean(values)
    return f"{mean:.3f} ({mean - half:.3f} to {mean + half:.3f}): {', '.join(f'{v:.3f}' for v in values)}"


def main() -> None:
    print_row("Case", "Measure", "Mean (95% interval): seeds", "Best control", "Above controls")
    for name, rows in rows_asked_for(__doc__, dict.fromkeys([*CASES, "tones"], 3), 2, measure):
        if not rows:
            continue
        n_above = f"{sum(row['verdict'] == 'above-controls' for row in rows)} of {len(rows)}"
        control = f"{np.mean([row['best_control'] for row in rows]):.2f}"
        print_row(name, rows[0]["metric"], over_seeds([row["value"] for row in rows]), control, n_above)
        if all(row["listener"] for row in rows):
            heard, mismatched = (
                [row["listener"][of] for row in rows] for of in ("decoded", "mismatched_eeg")
            )
            print_row(name, "listener", over_seeds(heard), f"{np.mean(mismatched):.2f}", "")


if __name__ == "__main__":
    main()
