"""The ridge recipes on real EEG, and on simulated EEG of each strength.

python -m benchmarks.ridge
"""

import os
import tempfile
import time
from pathlib import Path

from acquisition.importing import ImportOptions, import_path
from benchmarks.real_data import real_data
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study


def report(label: str, recipe: str, study: Path, split: str | None = None) -> None:
    started = time.process_time()
    run = train(recipe, study, study.with_name(f"{study.name}-{recipe}-{split}"), split=split)
    cpu_s = time.process_time() - started
    results = evaluate(run)
    low, high = results["ci95"]
    cells = [label, f"`{recipe}`", results["split"], f"{results['value']:.3f} ({low:.3f} to {high:.3f})"]
    cells += [f"{results['controls'][name]:.3f}" for name in ("mismatched_eeg", "noise_eeg")]
    print("|", " | ".join([*cells, f"`{results['verdict']}`", f"{cpu_s:.0f}"]), "|", flush=True)


def main() -> None:
    table = real_data() / "dtu" / "trials.csv"
    print("| Data | Recipe | Split | r (95% interval) | Mismatched | Noise | Verdict | Training, CPU s |")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EEGSPEECH_CACHE"], work = folder, Path(folder)
        if table.exists():
            import_path(table, work / "dtu", ImportOptions())
            for split in (None, "trial"):
                report("DTU, real", "ridge-envelope", work / "dtu", split)
        for signal in (0, 1, 10):
            simulate_study("listen-speak", work / f"signal{signal}", subjects=3, signal=signal)
            report(f"simulated, signal {signal}", "ridge-envelope", work / f"signal{signal}")
        report("simulated, signal 10", "ridge-mel", work / "signal10")


if __name__ == "__main__":
    main()
