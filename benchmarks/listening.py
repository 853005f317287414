"""Match-mismatch, retrieval and response functions, on the DTU listening EEG and on simulated EEG.

python -m benchmarks.listening match-mismatch   the three models, ridge, and the default on windows that are cut first
python -m benchmarks.listening reversed         the same EEG with the envelope reversed in time
python -m benchmarks.listening trf
python -m benchmarks.listening contrastive
python -m benchmarks.listening simulated        retrieval of unseen sentences, at signal 10 and 0
"""

import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.best_envelope import imported_dtu, row, run_section, scored
from decoding.data.candidates import CandidateOptions, Segment, complete_sets
from decoding.data.example import Example
from decoding.decoder import Matcher
from decoding.run import Run
from decoding.training import train
from evaluation.data.decisions import by_match, centred_window, share_correct
from evaluation.data.models import FittedModel, fitted_models
from paradigms.simulate import simulate_study

SIMULATED = ["prompts.count=100", "eeg.cap=32", "eeg.sfreq=250"]
# The response to a window's end comes this much later.
_TAIL_S = 0.25


def show(results: Mapping[str, Any]) -> None:
    score = "{:.3f} ({:.3f} to {:.3f})".format(results["value"], *results["ci95"])
    controls = ", ".join(f"{name} {value:.3f}" for name, value in results["controls"].items())
    row(
        results["recipe"],
        score,
        controls,
        results["verdict"],
        "{:.0f} + {:.0f} CPU s".format(*results["cpu_s"]),
    )
    for point in results.get("windows", ()):
        print("  {candidates} candidates of {window_s:g} s: {value:.3f}".format_map(point))
    for key, top in results.get("retrieval", {}).items():
        print(f"  {key}: {top}")


def accuracy(run: Run, similarities: Callable[[FittedModel, Example, list[Segment]], np.ndarray]) -> float:
    """For two candidates of 3 s, which `similarities` is given with the match first."""
    found = []
    for model in fitted_models(run):
        decisions = by_match(complete_sets([e.part for e in model.test], run.trials, CandidateOptions()))
        found += [similarities(model, e, list(each)) for e in model.test for each in decisions[e.part]]
    return float(share_correct(np.array(found)).mean())


def of_reconstruction(model: FittedModel, example: Example, segments: list[Segment]) -> np.ndarray:
    window = partial(centred_window, rate=model.decoder.shape.rate)
    output = window(np.asarray(model.decoder.predict(example.eeg)), segments[0]).ravel()
    return np.array([np.corrcoef(output, window(example.speech, each).ravel())[0, 1] for each in segments])


def of_window_alone(model: FittedModel, example: Example, segments: list[Segment]) -> np.ndarray:
    """The EEG and the speech are cut before the model sees them."""
    decoder = model.decoder
    assert isinstance(decoder, Matcher)
    match, *_ = cuts = [each.frames(decoder.shape.rate, len(example)) for each in segments]
    eeg = example.eeg[match.start : match.stop + round(_TAIL_S * decoder.shape.rate)]
    output = np.asarray(decoder.predict(eeg, example.trial.subject))[: match.stop - match.start]
    speech = np.array([decoder.encode_speech(example.speech[cut]) for cut in cuts])
    return decoder.similarities(
        (output - output.mean(axis=0))[None], (speech - speech.mean(axis=1, keepdims=True))[None]
    )[0]


def match_mismatch(work: Path) -> None:
    study = imported_dtu(work)
    for recipe in ("match-mismatch-cca", "match-mismatch-dilated", "match-mismatch"):
        show(scored(recipe, study))
    row(
        "match-mismatch, on windows that are cut first", f"{accuracy(Run(work / 'run'), of_window_alone):.3f}"
    )
    ridge = Run(train("ridge-envelope", study, work / "ridge"))
    row("r of ridge-envelope's output with each candidate", f"{accuracy(ridge, of_reconstruction):.3f}")


def with_envelopes_reversed(study: Path) -> Path:
    copy = Path(shutil.copytree(study, study.with_name("reversed")))
    for path in (copy / "stimuli").rglob("*.npy"):
        np.save(path, np.load(path)[::-1])
    return copy


def reversed_envelope(work: Path) -> None:
    study = with_envelopes_reversed(imported_dtu(work))
    show(scored("match-mismatch", study, ["split.folds=1"]))


def simulated(work: Path) -> None:
    for signal in (10, 0):
        simulate_study(
            "listen", study := work / f"signal {signal}", subjects=2, signal=signal, overrides=SIMULATED
        )
        print(f"Simulated, signal {signal}")
        show(scored("contrastive", study))


def main() -> None:
    sections: dict[str, Callable[[Path], None]] = {
        "match-mismatch": match_mismatch,
        "reversed": reversed_envelope,
        "trf": lambda work: show(scored("trf", imported_dtu(work))),
        "contrastive": lambda work: show(scored("contrastive", imported_dtu(work), ["split.folds=1"])),
        "simulated": simulated,
    }
    run_section(sections, __doc__)


if __name__ == "__main__":
    main()
