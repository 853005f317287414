"""`best-envelope` part by part, and beside `ridge-envelope`. `benchmarks.listening` has both on real EEG.

python -m benchmarks.best_envelope parts       what each part gains on inner folds of the DTU listening EEG
python -m benchmarks.best_envelope simulated   other studies and splits
"""

import os
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from acquisition.importing import ImportOptions, import_path
from benchmarks.real_data import real_data
from decoding.run import Run
from decoding.training import train
from evaluation.evaluate import evaluate
from paradigms.simulate import simulate_study

RECIPES = ("ridge-envelope", "best-envelope")
# Each row adds one part to the row above it.
PARTS: dict[str, dict[str, str]] = {
    "Wiener filter from a short response": {
        "sources": '["waveform"]',
        "steady": "false",
        "pooling": "[0]",
        "adaptation_s": "[0]",
        "own_blend": "0",
    },
    "artefact attenuation": {"steady": ""},
    "mean response of all subjects": {"pooling": ""},
    "the trial's own noise": {"adaptation_s": ""},
    "alpha power": {"sources": '["waveform", "alpha"]'},
    "beta power": {"sources": '["waveform", "alpha", "beta"]'},
    "ridge": {"sources": ""},
    "a blend for each subject": {"own_blend": ""},
}


def scored(recipe: str, study: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    return evaluate(train(recipe, study, study.with_name("run"), overrides=overrides, overwrite=True))


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def imported_dtu(work: Path) -> Path:
    if not (work / "dtu").exists():
        import_path(real_data() / "dtu" / "trials.csv", work / "dtu", ImportOptions())
    return work / "dtu"


def parts(work: Path) -> None:
    study, options = imported_dtu(work), dict[str, str]()
    row("Added", "r on the inner folds of the first fold")
    for label, changes in PARTS.items():
        options |= changes
        overrides = ["split.folds=1", *(f"options.{key}={value}" for key, value in options.items() if value)]
        run = Run(train("best-envelope", study, work / "run", overrides=overrides, overwrite=True))
        row(label, f"{run.load(run.model_splits[0])[1].facts['inner_r']:.3f}")


def simulated(work: Path) -> None:
    for signal in (0, 1, 10):
        simulate_study("listen-speak", work / f"listen-speak, signal {signal}", subjects=3, signal=signal)
    simulate_study("listen", work / "listen, signal 1", subjects=1, signal=1, overrides=["prompts.count=60"])
    cases: list[tuple[str, list[str]]] = [(f"listen-speak, signal {signal}", []) for signal in (0, 1, 10)]
    cases += [
        ("listen-speak, signal 1", ["data.subjects=01"]),
        ("listen-speak, signal 1", ["split.name=sentence"]),
        ("listen-speak, signal 10", ["split.name=subject"]),
        ("listen-speak, signal 10", ["data.condition=speak"]),
        ("listen-speak, signal 10", ["cleaning.channels=T7,T8"]),
        ("listen-speak, signal 10", ["cleaning.sfreq=100"]),
        ("listen, signal 1", []),
    ]
    row("Simulated study", "Settings", *RECIPES)
    for name, overrides in cases:
        both = (scored(recipe, work / name, overrides) for recipe in RECIPES)
        row(name, " ".join(overrides), *(f"{each['value']:.3f}, {each['verdict']}" for each in both))


def run_section(sections: Mapping[str, Callable[[Path], None]], usage: str | None) -> None:
    """The one that the command names, with an empty cache. A folder after its name keeps the work."""
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in sections:
        raise SystemExit(usage)
    with tempfile.TemporaryDirectory() as temporary:
        os.environ["EEGSPEECH_CACHE"] = str(Path(temporary) / "cache")
        work = Path(sys.argv[2] if len(sys.argv) == 3 else temporary)
        work.mkdir(parents=True, exist_ok=True)
        sections[sys.argv[1]](work)


if __name__ == "__main__":
    run_section({"parts": parts, "simulated": simulated}, __doc__)
