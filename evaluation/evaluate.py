"""`evaluate`: a run's score, its controls and its verdict, as `results.json` and a report."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from decoding.run import Run
from evaluation import overview
from evaluation.audit import Sides, find_leaks
from evaluation.report import write_report
from evaluation.scoring import decode_test_trials, design_of, trained_models
from evaluation.sections import Findings
from evaluation.statistics import Design
from evaluation.tasks.base import Decoded, Metric, Trained, task_for
from evaluation.verdict import ALPHA, CONTROL_DESCRIPTIONS, Comparison, compare, in_plain_words, verdict_of
from studyio.files import write_json, writing_folder

FORMAT_VERSION = 1


def evaluate(run_folder: Path | str, *, study: Path | str | None = None) -> dict[str, Any]:
    """Score a run, write its results, report and audio, and return the results.

    `study` says where the study is, if it has moved since training.
    """
    run = Run(Path(run_folder), Path(study) if study else None)
    task, models = task_for(run), trained_models(run)
    decoded = decode_test_trials(models, task, run.recipe.seed)
    design = design_of(decoded, task)
    comparison = compare(decoded, design, task.metric)
    leaks = find_leaks([Sides([*m.train, *m.validation], m.test) for m in models], run.split.name)
    descriptions = CONTROL_DESCRIPTIONS | dict(task.controls)
    data = "simulated EEG" if run.simulated else "EEG"
    by_subject = _breakdown(decoded, design, task.metric, [one.example.trial.subject for one in decoded])
    by_test_set = _breakdown(decoded, design, task.metric, [one.example.part.test_set for one in decoded])

    findings = Findings(warnings=_warnings(design))
    findings.sections += overview.score_sections(
        task.metric, comparison, descriptions, design, by_subject, by_test_set
    )
    with writing_folder(run.folder / "audio") as audio_folder:
        findings.add(task.findings(decoded, audio_folder))
    if not any((run.folder / "audio").iterdir()):
        (run.folder / "audio").rmdir()
    closed = _is_closed_vocabulary(models)
    findings.sections += overview.method_sections(run, closed)

    results = {
        "format_version": FORMAT_VERSION,
        "recipe": run.recipe.name,
        "metric": task.metric.key,
        **asdict(comparison),
        "verdict": verdict_of(comparison, leaks),
        "summary": in_plain_words(comparison, leaks, task.metric, descriptions, data),
        "simulated": run.simulated,
        "split": run.split.name,
        "closed_vocabulary": closed,
        "unit": design.unit,
        "n_units": design.n_units,
        "leaks": [asdict(leak) for leak in leaks],
        "warnings": findings.warnings,
        "subjects": {name: asdict(each) for name, each in by_subject.items()},
        "test_sets": {name: asdict(each) for name, each in by_test_set.items()},
        **findings.results,
        "trials": [_trial_row(one, weight) for one, weight in zip(decoded, design.weights, strict=True)],
    }
    write_report(run.folder / "report.html", results, findings.sections)
    write_json(run.folder / "results.json", results)
    return results


def in_short(results: Mapping[str, Any], run_folder: Path) -> str:
    """The results as the terminal shows them."""
    controls = ", ".join(f"{name} {value:.3f}" for name, value in results["controls"].items())
    lines = [
        f"Verdict: {results['verdict']}{' (simulated)' if results['simulated'] else ''}",
        results["summary"],
        f"Controls: {controls}",
        *(f"Leak: {leak['explanation']}" for leak in results["leaks"]),
        *(f"Warning: {warning}" for warning in results["warnings"]),
        f"Report: {run_folder / 'report.html'}",
    ]
    return "\n".join(lines)


def _breakdown(
    decoded: Sequence[Decoded], design: Design, metric: Metric, names: Sequence[str | None]
) -> dict[str, Comparison]:
    breakdown = {}
    for name in sorted({name for name in names if name}):
        chosen = np.flatnonzero([each == name for each in names])
        breakdown[name] = compare([decoded[index] for index in chosen], design.where(chosen), metric)
    return breakdown


def _warnings(design: Design) -> list[str]:
    if 0.5 ** len(design.trials) < ALPHA:
        return []
    return [
        f"With {len(design.trials)} test trials no decoder can reach p < {ALPHA}. "
        "Add data, or test every trial with --set split.folds=5."
    ]


def _is_closed_vocabulary(models: Sequence[Trained]) -> bool:
    """Several sentences or words, which stand on both sides."""
    tested = [(model, example) for model in models for example in model.test]
    known = {id(model): {(e.trial.content, e.part.stretch) for e in model.train} for model in models}
    shared = {e.trial.content for model, e in tested if (e.trial.content, e.part.stretch) in known[id(model)]}
    return len(shared) > 1


def _trial_row(one: Decoded, weight: float) -> dict[str, Any]:
    trial = one.example.trial
    row = {
        "trial": trial.id,
        "subject": trial.subject,
        "stretch": one.example.part.stretch,
        "text": trial.text,
    }
    text_output = {"output": one.output} if isinstance(one.output, str) else {}
    return row | text_output | {"score": one.score, "weight": weight, "controls": dict(one.control_scores)}
