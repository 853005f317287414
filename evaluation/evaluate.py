"""`evaluate`: a run's score, its controls and its verdict, as `results.json` and a report."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from decoding.data.trials import grouped
from decoding.run import Run
from evaluation.analyses.speech.of_run import whisper_findings
from evaluation.analyses.speech.open_vocabulary import WhisperListener, whisper_in_short
from evaluation.assessment import Assessment, assess
from evaluation.audit.split import is_closed_vocabulary
from evaluation.controls.permuted_pairs import MOST_ROUNDS
from evaluation.data.predictions import Prediction
from evaluation.findings import Findings, Section
from evaluation.report import overview
from evaluation.report.additions import additions_section, method_of, method_results
from evaluation.report.html import write_report
from evaluation.report.methods import methods_paragraph
from evaluation.report.wording import advice_for, scope_of, summary_of, too_few_trials
from evaluation.statistics.verdict import Comparison, compare
from studyio.errors import UserError
from studyio.files import write_json, writing_folder

FORMAT_VERSION = 1


# Matrices this small gain little from threads, whose waiting costs as much as the work.
@threadpool_limits.wrap(limits=1, user_api="blas")
def evaluate(
    run_folder: Path | str,
    *,
    study: Path | str | None = None,
    retrain: int | None = None,
    device: str = "cpu",
    whisper: str | None = None,
    language: str | None = None,
    vocoder: str | None = None,
) -> dict[str, Any]:
    """Score a run, write its results, report and audio, and return the results.

    `study` says where the study is, if it has moved since training. `retrain` is how often the model is trained
    again on permuted pairs, on `device`; left out, that is done where it is cheap or was done before.
    `whisper`, `language` and `vocoder` take the place of those in the recipe's [scoring].
    """
    if retrain is not None and not 0 <= retrain <= MOST_ROUNDS:
        raise UserError(f"--retrain is {retrain}. Give a number from 0 to {MOST_ROUNDS}.")
    if (device := device.casefold()) != "cpu":
        from decoding.neural.loop import check_device

        check_device(device)
    run = Run(Path(run_folder), Path(study) if study else None)
    given = {"whisper": whisper, "language": language, "vocoder": vocoder}
    scoring = run.recipe.scoring.model_copy(
        update={key: value for key, value in given.items() if value is not None}
    )
    run.recipe = run.recipe.model_copy(update={"scoring": scoring})
    # Before the long work, since either may be missing.
    listener = WhisperListener(scoring.whisper, scoring.language) if scoring.whisper else None
    used = [*run.pretrained_models, *(each.record for each in (run.vocoder, listener) if each)]
    assessment = assess(run, retrain, device)
    task, predictions, checks = assessment.task, assessment.predictions, assessment.checks
    design, comparison = assessment.design, assessment.comparison
    closed = is_closed_vocabulary(assessment.evidence)
    scope = scope_of(assessment)
    by_subject = _breakdown(assessment, [one.example.trial.subject for one in predictions])
    by_test_set = _breakdown(assessment, [one.example.part.test_set for one in predictions])

    findings = Findings(warnings=[text for check in checks for text in check.warnings])
    findings.warnings += too_few_trials(assessment)
    score, *breakdowns = overview.score_sections(assessment, by_subject, by_test_set)
    findings.sections += [score, overview.checks_section(checks), *breakdowns]
    with writing_folder(run.folder / "audio") as audio_folder:
        findings.add(task.findings(predictions, audio_folder))
        if listener:
            findings.add(whisper_findings(run, listener, predictions, audio_folder))
    if not any((run.folder / "audio").iterdir()):
        (run.folder / "audio").rmdir()
    for check in checks:
        findings.add(check.findings)
    method = method_of(run, assessment)
    if method and method.additions:
        findings.sections.append(additions_section(method))
    methods = methods_paragraph(run, assessment, method, closed, used)
    findings.sections += [*overview.training_sections(run, closed), Section("Methods", [methods])]

    results = {
        "format_version": FORMAT_VERSION,
        "recipe": run.recipe.name,
        "metric": task.metric.key,
        **asdict(comparison),
        "verdict": assessment.verdict,
        "summary": summary_of(assessment, scope),
        **method_results(method),
        "scope": asdict(scope),
        "advice": advice_for(assessment),
        "simulated": run.simulated,
        "pretrained_models": used,
        "split": run.split.name,
        "closed_vocabulary": closed,
        "unit": design.unit,
        "n_units": design.n_units,
        "leaks": [
            {"kind": leak.kind, "explanation": leak.explanation, "trials": list(leak.trials)}
            for leak in assessment.leaks
        ],
        "warnings": findings.warnings,
        "checks": {check.name: {"status": check.status, "note": check.note} for check in checks},
        "methods": methods,
        "subjects": {name: asdict(each) for name, each in by_subject.items()},
        "test_sets": {name: asdict(each) for name, each in by_test_set.items()},
        **findings.results,
        "trials": list(map(_trial_row, predictions)),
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
        # Results of an earlier release have none of these.
        *filter(None, [results.get("method_statement")]),
        *results.get("scope", {}).get("statements", ()),
        *results.get("advice", ()),
        f"Controls: {controls}",
        *([whisper_in_short(results["whisper"])] if "whisper" in results else []),
        *(f"Leak ({leak['kind']}): {leak['explanation']}" for leak in results["leaks"]),
        *(f"Warning: {warning}" for warning in results["warnings"]),
        *(
            f"Not run: {name}. {c['note']}"
            for name, c in results["checks"].items()
            if c["status"] == "not-run"
        ),
        f"Report: {run_folder / 'report.html'}",
    ]
    return "\n".join(lines)


def _breakdown(assessment: Assessment, names: Sequence[str | None]) -> dict[str, Comparison]:
    indices = grouped((index for index, name in enumerate(names) if name), lambda index: str(names[index]))
    return {
        name: compare(
            [assessment.predictions[index] for index in own],
            assessment.design.where(np.array(own)),
            assessment.task.metric,
            assessment.controls,
        )
        for name, own in sorted(indices.items())
    }


def _trial_row(one: Prediction) -> dict[str, Any]:
    trial = one.example.trial
    row = {
        "trial": trial.id,
        "subject": trial.subject,
        "stretch": one.example.part.stretch,
        "text": trial.text,
    }
    text_output = {"output": one.output} if isinstance(one.output, str) else {}
    return (
        row | text_output | {"score": one.score, "weight": one.weight, "controls": dict(one.control_scores)}
    )
