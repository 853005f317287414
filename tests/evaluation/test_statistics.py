import numpy as np
import pytest
from scipy import stats

from evaluation.metrics.correlation import mean_pearson
from evaluation.statistics.intervals import Design, interval, p_above_zero, share_interval


def design(n_subjects, n_trials, **options):
    subjects = [f"s{index // n_trials}" for index in range(n_subjects * n_trials)]
    return Design(
        subjects, [f"t{index}" for index in range(len(subjects))], np.ones(len(subjects)), **options
    )


@pytest.mark.parametrize(("n_subjects", "unit"), [(2, "trial"), (9, "subject")])
def test_tests_and_intervals_equal_scipy_on_the_units(n_subjects, unit):
    scores, layout = np.random.default_rng(0).normal(0.2, 1, n_subjects * 20), design(n_subjects, 20)
    units = scores if unit == "trial" else scores.reshape(n_subjects, 20).mean(axis=1)
    assert layout.unit == unit
    assert p_above_zero(scores, layout) == pytest.approx(
        stats.ttest_1samp(units, 0, alternative="greater").pvalue
    )
    assert interval(scores, layout, (-9, 9)) == pytest.approx(
        tuple(stats.ttest_1samp(units, 0).confidence_interval())
    )


def test_subjects_who_differ_by_chance_are_not_taken_for_an_effect():
    rng, layout = np.random.default_rng(0), design(8, 30)
    p_values = [
        p_above_zero(np.repeat(rng.normal(size=8), 30) + rng.normal(size=240), layout) for _ in range(1000)
    ]
    assert np.mean(np.array(p_values) < 0.01) < 0.02


def test_cross_validation_on_noise_keeps_the_false_alarm_rate():
    rng, alarms = np.random.default_rng(0), {True: 0, False: 0}
    for _ in range(1500):
        evidence = rng.normal(size=(30, 200))
        scores = (evidence * (evidence.sum(axis=0) - evidence)).sum(axis=1)
        for declared in alarms:
            alarms[declared] += p_above_zero(scores, design(1, 30, cross_validated=declared)) < 0.01
    assert alarms[True] / 1500 < 0.02 < alarms[False] / 1500


def test_three_perfect_trials_prove_nothing():
    assert p_above_zero(np.ones(3), design(1, 3)) == 0.125


@pytest.mark.parametrize("n_right", [0, 12])
def test_a_perfect_share_has_the_exact_binomial_interval(n_right):
    found = share_interval(np.full(12, n_right / 12), design(1, 12), (0, 1))
    assert found == pytest.approx(tuple(stats.binomtest(n_right, 12).proportion_ci()))


def test_pearson_equals_scipy_and_a_constant_scores_zero():
    a, b = np.random.default_rng(0).normal(5, 1, (2, 50, 3))

    def by_column(target, output):
        return np.array([mean_pearson(target[:, [n]], output[:, [n]]) for n in range(target.shape[1])])

    np.testing.assert_allclose(by_column(a, b), stats.pearsonr(a, b).statistic)
    assert not by_column(a, np.full_like(b, 0.1)).any()
