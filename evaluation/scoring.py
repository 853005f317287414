"""Decode every test trial and its controls."""

from collections.abc import Sequence

import numpy as np

from decoding.data.example import Example
from decoding.run import Run
from evaluation.controls import MISMATCHED, NOISE, mismatched_eeg, noise_eeg
from evaluation.statistics import Design
from evaluation.tasks.base import Decoded, Task, Trained
from studyio.progress import progress


def trained_models(run: Run) -> list[Trained]:
    models = []
    for member in progress(run.members, "Loading held-out data"):
        frontend, decoder = run.load(member)
        sides = (member.fold.train, member.fold.validation, member.fold.test)
        models.append(Trained(decoder, *(run.corpus.examples(parts, frontend) for parts in sides)))
    return models


def decode_test_trials(models: Sequence[Trained], task: Task, seed: int) -> list[Decoded]:
    rng = np.random.default_rng(seed)
    pairs = [(model, example) for model in models for example in model.test]
    return [_decode(model, example, task, rng) for model, example in progress(pairs, "Decoding test trials")]


def _decode(model: Trained, example: Example, task: Task, rng: np.random.Generator) -> Decoded:
    predict, subject = model.decoder.predict, example.trial.subject
    inputs = {
        MISMATCHED: mismatched_eeg(example, [*model.test, *model.validation], task.n_draws, rng),
        NOISE: noise_eeg(example, task.n_draws, rng),
    }
    draws = {name: [predict(eeg, subject) for eeg in each] for name, each in inputs.items()}
    draws |= {name: [output] for name, output in task.control_outputs(model, example).items()}
    scores = {
        name: float(np.mean([task.score(model, example, o) for o in each])) for name, each in draws.items()
    }
    output = predict(example.eeg, subject)
    first_draws = {name: each[0] for name, each in draws.items()}
    return Decoded(model, example, output, task.score(model, example, output), first_draws, scores)


def design_of(decoded: Sequence[Decoded], task: Task) -> Design:
    trials = [one.example.trial for one in decoded]
    weights = np.array([task.weight(one.example) for one in decoded])
    return Design([t.subject for t in trials], [t.id for t in trials], weights, len(task.run.split.folds) > 1)
