from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from evaluation.experiments.ablation import _changes


def test_changes_equal_a_paired_t_test_in_each_measures_own_direction(monkeypatch):
    names = [f"trial-{n}" for n in range(20)]
    run = SimpleNamespace(
        trials=dict.fromkeys(names, SimpleNamespace(subject="01")), split=SimpleNamespace(folds=[None])
    )
    task = SimpleNamespace(metric=SimpleNamespace(higher_is_better=True))
    monkeypatch.setattr("evaluation.experiments.ablation.task_for", lambda _: task)
    before = np.random.default_rng(0).uniform(0.4, 0.8, 20)
    after = before + np.random.default_rng(1).normal(-0.02, 0.05, 20)

    def results(scores, order):
        rows = list(zip(names, scores, strict=True))[::order]
        sounds = [{"item": name, "decoded": {"mel_corr": score, "mcd": score}} for name, score in rows]
        trials = [{"trial": name, "stretch": None, "score": score, "weight": 1} for name, score in rows]
        return {"metric": "spectrogram_r", "trials": trials, "speech": {"trials": sounds}}

    changes = _changes(run, results(before, 1), results(after, -1))
    for measure, worse in {"spectrogram_r": "less", "mel_corr": "less", "mcd": "greater"}.items():
        found = changes[measure]
        assert found["p_worse"] == pytest.approx(stats.ttest_rel(after, before, alternative=worse).pvalue)
        assert found["change_ci95"] == pytest.approx(
            tuple(stats.ttest_rel(after, before).confidence_interval())
        )
        assert found["change_percent"] == pytest.approx(100 * (after.mean() / before.mean() - 1))
