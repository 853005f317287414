"""A run's held-out trials, scored as `evaluate` treats them and as `decode` and `decode --live` do.

Run: python -m benchmarks.live_accuracy RUN [RUN ...]
"""

import argparse
from pathlib import Path

import numpy as np

from decoding.cleaning.segments import continuous_segments, read_segment
from decoding.data.example import Example
from decoding.data.trials import Phase
from decoding.decoder import Output
from decoding.live.chain import Chain, Model
from decoding.live.continuous import ContinuousDecoder, why_not_continuous
from decoding.live.tape import Tape
from decoding.live.trialwise import TrialDecoder
from decoding.live.windows import TrialWindow
from decoding.run import ModelSplit, Run
from evaluation.data.models import fitted_models
from evaluation.tasks import task_for


def as_live(
    folder: Path, model_split: ModelSplit, recording: str, examples: list[Example]
) -> list[list[Output]]:
    """For each example: its own output, and its segment of the continuous frames, where the run gives them.

    The model is that of the examples' own fold, where `decode` takes the first fold's.
    """
    run = Run(folder)
    run.model_splits = [model_split]
    model, raw = (
        Model(run, examples[0].trial.subject),
        run.corpus.preprocessed[recording].recording.read_raw(),
    )
    chain, tape = Chain(model, model.frontend.cleaning[recording], raw.ch_names, raw.info["sfreq"]), Tape()
    rate = model.decoder.shape.rate
    continuous = np.zeros((round((raw.times[-1] + 1) * rate), model.decoder.shape.n_outputs))
    for start, stop in continuous_segments(raw):
        tape.add_seam(start)
        tape.append(start, samples := read_segment(raw, chain.picks, start, stop))
        if not why_not_continuous(chain):
            decoder = ContinuousDecoder(chain, start)
            for part in (*decoder.add(samples), *decoder.finish()):
                continuous[round(part.time_s * rate) :][: len(part.frames)] = part.frames
    outputs = []
    for example in examples:
        phases = example.trial.phases
        if stretch := example.part.stretch:
            phases = (Phase("", phases[0].onset + stretch[0], stretch[1] - stretch[0]),)
        own = [TrialDecoder(chain).decode(TrialWindow("", phases), tape).output]
        own += [] if why_not_continuous(chain) else [continuous[round(phases[0].onset * rate) :]]
        outputs.append([each if isinstance(each, str) else each[: len(example)] for each in own])
    return outputs


def row(folder: Path) -> list[object]:
    run = Run(folder)
    task, scores, weights = task_for(run), [], []
    for model_split, trained in zip(run.model_splits, fitted_models(run), strict=True):
        for recording in sorted({example.trial.recording for example in trained.test}):
            examples = [example for example in trained.test if example.trial.recording == recording]
            for example, live in zip(
                examples, as_live(folder, model_split, recording, examples), strict=True
            ):
                whole = trained.decoder.predict(example.eeg, example.trial.subject)
                scores.append([task.score(trained, example, output) for output in (whole, *live)])
                weights.append(task.weight(example))
    means = np.average(scores, axis=0, weights=weights)
    data = "simulated" if run.simulated else "real"
    return [run.recipe.name, data, len(scores), task.metric.key, *(f"{mean:.3f}" for mean in means)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+")
    print(
        "| recipe | EEG | test trials | metric | as `evaluate` | as `decode` | continuous |\n"
        + "|---" * 7
        + "|"
    )
    for folder in parser.parse_args().runs:
        print("| " + " | ".join(map(str, row(folder))) + " |", flush=True)


if __name__ == "__main__":
    main()
