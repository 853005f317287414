"""Decode every test trial and its controls."""

from collections.abc import Sequence
from dataclasses import replace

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
    decoded = [
        _decode(model, example, task, rng) for model, example in progress(pairs, "Decoding test trials")
    ]
    nulls = task.null_scores(decoded)
    return [
        replace(one, null_scores={name: scores[:, index] for name, scores in nulls.items()})
        for index, one in enumerate(decoded)
    ]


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
    folds = task.run.split.folds
    tested, trained = (
        {part.trial for fold in folds for part in fold.test},
        {part.trial for part in folds[0].train},
    )
    cross_validated = len(tested & trained) / len(trained) if len(folds) > 1 else 0.0
    return Design(
        [trial.subject for trial in trials], [trial.id for trial in trials], weights, cross_validated
    )
