import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from listening_test.analysis.statistics import (
    against_zero,
    estimate,
    krippendorff_alpha,
    paired_tests,
    with_holm,
)
from listening_test.transcripts import character_errors, word_errors


def frame(scores, **more):
    """`scores` has shape (raters, votes)."""
    raters = np.repeat(np.arange(len(scores)), scores.shape[1])
    return pd.DataFrame({"rater": raters, "value": scores.ravel(), "weight": 1, **more})


def test_a_balanced_interval_is_the_t_interval_of_rater_means():
    scores = np.random.default_rng(0).normal(3, 1, (9, 7))
    expected = stats.ttest_1samp(scores.mean(axis=1), 0).confidence_interval()
    assert estimate(frame(scores))["ci95"] == pytest.approx(list(expected))
    assert estimate(frame(np.tile(scores, 5)))["ci95"] == pytest.approx(list(expected))
    assert estimate(frame(scores[:1]))["ci95"] is None


def test_intervals_cover_the_truth_when_raters_differ_and_drop_out():
    generator, covered = np.random.default_rng(1), 0
    for _ in range(400):
        votes = frame(generator.normal(0, 1, (20, 1)) + generator.normal(0, 1, (20, 12)))
        low, high = estimate(votes[np.tile(np.arange(12), 20) < generator.integers(2, 20, 20).repeat(12)])[
            "ci95"
        ]
        covered += low < 0 < high
    assert 0.92 <= covered / 400 <= 0.98


def test_a_perfect_score_still_has_an_interval():
    assert estimate(frame(np.ones((4, 5))), (0, 1), is_share=True)["ci95"] == pytest.approx(
        [0.8389, 1], abs=1e-4
    )


def test_paired_tests_match_scipy():
    scores = np.random.default_rng(2).normal([0, 0.8, 0.1], 1, (12, 3))
    tests = paired_tests(frame(scores, condition=list("abc") * 12), list("abc"))
    for test, (first, second) in zip(tests, [(0, 1), (0, 2), (1, 2)], strict=True):
        expected = stats.ttest_rel(scores[:, first], scores[:, second])
        assert [test["p"], *test["ci95"]] == pytest.approx([expected.pvalue, *expected.confidence_interval()])


def test_two_raters_who_agree_prove_nothing():
    assert against_zero(np.array([1.0, 1.0, np.nan]))["p"] == 0.5


def test_holm_by_hand():
    tests = with_holm([{"p": p} for p in (0.01, 0.04, None, 0.03, 0.005)])
    assert [test["p_holm"] for test in tests] == pytest.approx([0.03, 0.06, None, 0.06, 0.02])
    assert [test["significant"] for test in tests] == [True, False, False, False, True]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_lies_between_no_correction_and_bonferroni(ps):
    for test in with_holm([{"p": p} for p in ps]):
        assert test["p"] <= test["p_holm"] <= min(1, test["p"] * len(ps))


def test_alpha_on_krippendorffs_worked_example():
    coders = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
    units, answers = zip(*[(u, int(a)) for one in coders for u, a in enumerate(one) if a != "."], strict=True)
    for nominal, expected in ((True, 0.743), (False, 0.849)):
        alpha = krippendorff_alpha(pd.Series(units), pd.Series(answers), nominal=nominal)
        assert alpha == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("said", "typed", "words", "characters"),
    [
        ("Don't go, Ann.", "ＤＯＮ’T  go ann", (0, 3), (0, 12)),
        ("the red door", "the bed", (2, 3), (6, 12)),
        ("yes", "", (1, 1), (3, 3)),
        ("yes", "oh yes sir", (2, 1), (7, 3)),
        ("脑电合成", "脑 点合成。", (1, 4), (1, 4)),
    ],
)
def test_error_counts_by_hand(said, typed, words, characters):
    assert (word_errors(said, typed), character_errors(said, typed)) == (words, characters)
