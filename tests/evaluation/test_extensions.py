"""A new control, leak check and task reach the results and the report with one line of registration each."""

import numpy as np

from decoding.models.ridge import Ridge
from decoding.training import train
from evaluation import assessment, tasks
from evaluation.controls.base import Control
from evaluation.evaluate import evaluate
from evaluation.findings import Check, Leak
from evaluation.metrics.metric import Metric
from evaluation.tasks.base import Task
from paradigms.simulate import simulate_study


class TimeReversed(Control):
    name, description = "time_reversed", "the EEG reversed in time"

    def outputs(self, model, example):
        yield model.decoder.predict(example.eeg[::-1], example.trial.subject)


class AbsoluteError(Task):
    metric = Metric("mae", "Mean absolute error", higher_is_better=False)
    controls = (TimeReversed,)

    def score(self, model, example, output):
        return float(np.abs(example.speech - output).mean())


def check_one_subject(evidence):
    trials = [trial.id for trial in evidence.trials]
    leak = Leak("one_subject", "it rests on one subject", "Record more subjects.", trials)
    return Check("subjects", "Number of subjects", "a lone subject", "They were counted.", leaks=[leak])


def test_one_of_each_is_added(tmp_path, monkeypatch):
    monkeypatch.setitem(tasks.TASKS, "absolute-error", "evaluation.tasks:AbsoluteError")
    monkeypatch.setattr(tasks, "AbsoluteError", AbsoluteError, raising=False)
    monkeypatch.setattr(Ridge, "output", "absolute-error")
    monkeypatch.setattr(assessment, "LEAK_CHECKS", (*assessment.LEAK_CHECKS, check_one_subject))
    small = ["eeg.sfreq=128", "prompts.count=4", "order.repeats=3", "order.practice_trials=0"]
    simulate_study("listen-speak", tmp_path / "study", subjects=1, signal=10, overrides=small)
    run = train("ridge-envelope", tmp_path / "study", tmp_path / "run", overrides=["split.folds=2"])

    results = evaluate(run, retrain=0)
    assert results["metric"] == "mae" and results["value"] < results["controls"]["time_reversed"]
    assert results["verdict"] == "leak" and "because it rests on one subject" in results["summary"]
    assert "the EEG reversed in time" in results["methods"] and "a lone subject" in results["methods"]
    report = (run / "report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("Number of subjects", "The EEG reversed in time", "Mean absolute"))
