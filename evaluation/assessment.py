"""All that a run's verdict rests on: predict, score, test against the controls, and audit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Example
from decoding.data.mapped import being_read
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
    """`controls` are those that ran. `checks` also says why others did not."""

    task: Task
    evidence: Evidence
    predictions: Sequence[Prediction]
    design: Design
    comparison: Comparison
    controls: Mapping[str, Control]
    checks: Sequence[Check]

    @property
    def descriptions(self) -> dict[str, str]:
        return {name: self.controls[name].description for name in self.comparison.controls}

    @property
    def leaks(self) -> list[Leak]:
        return [leak for check in self.checks for leak in check.leaks]

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.comparison, self.leaks)


def assess(run: Run, retrain: int | None = None, device: str = "cpu") -> Assessment:
    task, models, scratch = task_for(run), fitted_models(run), ScratchArrays()
    evidence, rng = Evidence(run, models, task.scores_words), np.random.default_rng(run.recipe.seed)
    tested = [(model, example) for model in models for example in model.test]
    outputs = {
        example: _kept(model.decoder.predict(example.eeg, example.trial.subject), scratch)
        for model, example in progress(tested, "Decoding test trials")
    }
    of_task = task.score, task.weight, task.correlated, task.n_draws, task.n_draws_before_cue
    context = Context(evidence, models, outputs, *of_task, rng, retrain, device)
    controls = [kind(context) for kind in controls_with(task.controls)]
    for control in controls:
        if control.applies():
            context.running.append(control)

    predictions = [_predict(*pair, context, scratch) for pair in progress(tested, "Scoring the controls")]
    design, running = design_of(predictions, run), {control.name: control for control in context.running}
    comparison = compare(predictions, design, task.metric, running)
    checks = [check(evidence) for check in LEAK_CHECKS]
    checks += filter(None, (control.check(comparison.unbeaten) for control in controls))
    return Assessment(task, evidence, predictions, design, comparison, running, checks)


def _kept(output: Output, scratch: ScratchArrays) -> Output:
    return scratch.keep(output) if isinstance(output, np.ndarray) else output


def _predict(model: FittedModel, example: Example, context: Context, scratch: ScratchArrays) -> Prediction:
    output = context.outputs[example]
    score = context.score(model, example, being_read(output) if isinstance(output, np.ndarray) else output)
    scored = {control.name: control.scored(model, example) for control in context.running}
    return Prediction(
        score=score,
        control_scores={name: float(each.score) for name, each in scored.items() if not np.ndim(each.score)},
        null_scores={
            n: scratch.keep(np.asarray(each.score)) for n, each in scored.items() if np.ndim(each.score)
        },
        model=model,
        example=example,
        output=output,
        control_outputs={
            n: _kept(each.output, scratch) for n, each in scored.items() if each.output is not None
        },
        weight=context.weight(example),
    )
