import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.vote_statistics import crowd
from listening_test import sample_size
from listening_test.analysis.statistics import difference, estimate, krippendorff_alpha, with_holm
from listening_test.analysis.variance import GroupMeans
from listening_test.transcripts import character_errors, word_errors


def grouped(*tables, own_raters=False, own_items=False):
    """Each table has the shape (raters, items), and is one condition: a, b."""
    frames = []
    for index, scores in enumerate(tables):
        rater, item = np.indices(scores.shape).reshape(2, -1)
        names = {"rater": rater + 999 * index * own_raters, "item": item + 999 * index * own_items}
        frames.append(pd.DataFrame({**names, "value": scores.ravel(), "weight": 1, "condition": "ab"[index]}))
    votes = pd.concat(frames).dropna()
    return GroupMeans(votes, votes["condition"])


def crossed(rng, n_raters, n_items):
    return rng.normal(size=(n_raters, 1)) + rng.normal(size=n_items) + rng.normal(size=(n_raters, n_items))


def test_a_full_design_gives_the_quasi_f_test():
    rng = np.random.default_rng(0)
    a, b = crossed(rng, 9, 7) + 1, crossed(rng, 9, 7)
    gaps = a - b
    by_rater, by_item = 7 * gaps.mean(axis=1).var(ddof=1), 9 * gaps.mean(axis=0).var(ddof=1)
    error = ((gaps - gaps.mean(axis=0) - gaps.mean(axis=1)[:, None] + gaps.mean()) ** 2).sum() / 48
    denominator = by_rater + by_item - error
    freedom = denominator**2 / (by_rater**2 / 8 + by_item**2 / 6 + error**2 / 48)
    test = difference(grouped(a, b), "a", "b")
    assert (
        test["p"] == pytest.approx(stats.f.sf(63 * gaps.mean() ** 2 / denominator, 1, freedom))
        and test["paired"]
    )
    assert estimate(grouped(gaps), "a")["ci95"] == pytest.approx(test["ci95"])


@pytest.mark.parametrize(
    ("own_raters", "own_items"), [(False, False), (True, False), (False, True), (True, True)]
)
def test_errors_agree_with_a_two_way_bootstrap_where_most_votes_are_missing(own_raters, own_items):
    rng = np.random.default_rng(1)
    shared = crossed(rng, 60, 80)
    tables = [np.where(rng.random((60, 80)) < 0.4, shared + crossed(rng, 60, 80), np.nan) for _ in range(2)]
    gaps = []
    for _ in range(1500):
        raters, items = (rng.integers(n, size=(2, n)) for n in (60, 80))
        first = np.nanmean(tables[0][np.ix_(raters[0], items[0])])
        gaps.append(first - np.nanmean(tables[1][np.ix_(raters[int(own_raters)], items[int(own_items)])]))
    groups = grouped(*tables, own_raters=own_raters, own_items=own_items)
    # That bootstrap counts a single vote's noise three times, and so is a little wider.
    assert 0.85 < groups.uncertainty(0, 1).error / np.std(gaps) < 1.05
    assert difference(groups, "a", "b")["paired"] != own_raters


def test_intervals_cover_the_truth_when_raters_and_items_differ():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(400):
        scores = np.where(np.arange(12) < rng.integers(2, 20, (20, 1)), crossed(rng, 20, 12), np.nan)
        low, high = estimate(grouped(scores), "a")["ci95"]
        covered += low < 0 < high
    assert 0.92 <= covered / 400 <= 0.98


def test_the_predicted_power_is_that_of_simulated_crowds():
    rng, found = np.random.default_rng(2), 0
    for _ in range(300):
        votes = crowd(rng, n_raters=12, n_items=20, n_trials=20, gap=0.4)
        found += difference(GroupMeans(votes, votes["condition"]), "a", "b")["p"] < 0.05
    assert found / 300 == pytest.approx(
        sample_size.power(sample_size.MOS, sample_size.Layout(10), 0.4, 12, 20), abs=0.1
    )


def test_a_perfect_score_still_has_an_interval():
    interval = estimate(grouped(np.ones((4, 5))), "a", (0, 1), is_share=True)["ci95"]
    assert interval == pytest.approx([0.8389, 1], abs=1e-4)


def test_two_raters_who_agree_prove_nothing_and_nor_does_one_item():
    assert difference(grouped(np.ones((2, 30))), "a", 0.0)["p"] == 0.5
    scores = np.random.default_rng(0).normal(3, 1, (30, 1))
    assert difference(grouped(scores, scores / 2), "a", "b")["p"] is None
    assert estimate(grouped(scores), "a")["ci95"] == pytest.approx(
        stats.ttest_1samp(scores[:, 0], 0).confidence_interval()
    )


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
