"""VLAAI trained across the subjects of the DTU listening data, beside ridge, with time segments held out.

python -m benchmarks.vlaai_real WORK
"""

import sys
from pathlib import Path

from acquisition.importing import ImportOptions, import_path
from benchmarks.real_data import real_data
from benchmarks.simulated_runs import on_one_thread, print_row
from evaluation.experiments.experiment import Request, run_experiment
from studyio.files import write_text

GRID = """
folds = 5
baseline = "ridge for each subject"

[axes]
model = [
    { label = "ridge for each subject", recipe = "ridge-envelope" },
    { label = "ridge for all", recipe = "ridge-envelope", data.per_subject = false },
    { label = "VLAAI, published", recipe = "vlaai", size = "scaled" },
    { label = "VLAAI, with our addition", recipe = "vlaai" },
]
"""


def main(work: Path) -> None:
    on_one_thread(work)
    if not (study := work / "dtu").exists():
        data = real_data()
        import_path(data / "dtu" / "trials.csv", study, ImportOptions())
    write_text(work / "vlaai.toml", GRID)
    report = run_experiment(Request(work / "vlaai.toml", retrain=0), study, work / "tables", workers=1)
    for table in report.tables:
        for row in (table.columns, *table.rows):
            print_row(*row)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
