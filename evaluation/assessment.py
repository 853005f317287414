"""All that a run's verdict rests on: predict, score, test against the controls, and audit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Example
from decoding.data.scratch import ScratchArrays
from decoding.decoder import Output
from decoding.run import Run
from evaluation.audit import LEAK_CHECKS
from evaluation.controls import controls_with
from evaluation.controls.base import Context, Control
from evaluation.data.evidence import Evidence
from evaluation.data.models import FittedModel, fitted_models
from evaluation.data.predictions import Prediction, design_of
from evaluation.findings import Check, Leak
from evaluation.statistics.intervals import Design
from evaluation.statistics.verdict import Comparison, Verdict, compare, verdict_of
from evaluation.tasks import task_for
from evaluation.tasks.base import Task
from studyio.progress import progress


@dataclass(frozen=True)
class Assessment:
    """`descriptions` are of the controls that ran. `checks` also says why others did not."""

    task: Task
    evidence: Evidence
    predictions: Sequence[Prediction]
    design: Design
    comparison: Comparison
    descriptions: Mapping[str, str]
    checks: Sequence[Check]

    @property
    def leaks(self) -> list[Leak]:
        return [leak for check in self.checks for leak in check.leaks]

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.comparison, self.leaks)


def assess(run: Run, retrain: int | None = None, device: str = "cpu") -> Assessment:
    task, models = task_for(run), fitted_models(run)
    evidence, rng = Evidence(run, models, task.scores_words), np.random.default_rng(run.recipe.seed)
    context = Context(
        evidence, models, task.score, task.n_draws, task.n_draws_before_cue, rng, retrain, device
    )
    controls = [kind(context) for kind in controls_with(task.controls)]
    for control in controls:
        if control.applies():
            context.running.append(control)

    scratch, tested = ScratchArrays(), [(model, example) for model in models for example in model.test]
    predictions = [
        _predict(model, example, task, context.running, scratch)
        for model, example in progress(tested, "Decoding test trials")
    ]
    design = design_of(predictions, run)
    comparison = compare(predictions, design, task.metric)
    checks = [check(evidence) for check in LEAK_CHECKS]
    checks += filter(None, (control.check(comparison.unbeaten) for control in controls))
    known = {control.name: control.description for control in controls}
    descriptions = {name: known[name] for name in comparison.controls}
    return Assessment(task, evidence, predictions, design, comparison, descriptions, checks)


def _predict(
    model: FittedModel, example: Example, task: Task, controls: Sequence[Control], scratch: ScratchArrays
) -> Prediction:
    def kept(output: Output) -> Output:
        return scratch.keep(output) if isinstance(output, np.ndarray) else output

    scored = {control.name: control.scored(model, example) for control in controls}
    output = model.decoder.predict(example.eeg, example.trial.subject)
    return Prediction(
        score=task.score(model, example, output),
        control_scores={name: float(each.score) for name, each in scored.items() if not np.ndim(each.score)},
        null_scores={name: np.asarray(each.score) for name, each in scored.items() if np.ndim(each.score)},
        model=model,
        example=example,
        output=kept(output),
        control_outputs={name: kept(each.output) for name, each in scored.items() if each.output is not None},
        weight=task.weight(example),
    )
