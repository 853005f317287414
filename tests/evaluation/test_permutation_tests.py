"""The tests behind the verdict, on scores whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from decoding.data.trials import Phase, Trial
from evaluation.controls.stored_outputs import widened
from evaluation.metrics.correlation import mean_pearson, mean_pearson_by_shift
from evaluation.metrics.metric import accuracy
from evaluation.statistics.intervals import Design
from evaluation.statistics.orders import blocks_of, same_orders
from evaluation.statistics.permutation import label_donors, permuted_labels
from evaluation.statistics.verdict import TrialScores, compare

ON_EEG, FIXED = (SimpleNamespace(reads_eeg=reads, retrains=False) for reads in (True, False))


def trials_of(blocks, numbered=True):
    words = [(block, word) for block, own in enumerate(blocks) for word in own]
    return [
        Trial(str(n), "run", "01", "01", block if numbered else None, word, word, (Phase("imagine", n, 1),))
        for n, (block, word) in enumerate(words)
    ]


def compared(right, rng, **controls):
    """Four words, so chance is a binomial of 1 in 4."""
    null = (rng.random((len(right), 999)) < 0.25).astype(float)
    scores = [
        TrialScores(
            float(own), {name: float(each[n]) for name, (_, each) in controls.items()}, {"chance": null[n]}
        )
        for n, own in enumerate(right)
    ]
    design = Design(["01"] * len(right), list(map(str, range(len(right)))), np.ones(len(right)), 1.0)
    return compare(scores, design, accuracy("Accuracy"), {name: kind for name, (kind, _) in controls.items()})


@given(st.integers(2, 40), st.integers(1, 3), st.integers(0, 99))
def test_all_shifts_at_once_equal_each_on_its_own(n_frames, n_columns, seed):
    target, output = np.random.default_rng(seed).normal(3, 1, (2, n_frames, n_columns + 1))
    target[:, 0], output[:, -1] = 7, output[:, -1] * (seed % 2)
    expected = [mean_pearson(target, np.roll(output, shift, axis=0)) for shift in range(n_frames)]
    np.testing.assert_allclose(mean_pearson_by_shift(target, output), expected, atol=1e-9)


def test_noisy_controls_cost_little_of_a_binomial_tests_power():
    rng, found = np.random.default_rng(0), {0.25: [], 0.5: []}
    for true, verdicts in found.items():
        for _ in range(300):
            controls = {name: (ON_EEG, rng.random(60) < 0.25) for name in ("rest", "before")}
            result = compared(
                rng.random(60) < true, rng, commonest=(FIXED, np.arange(60) % 4 == 0), **controls
            )
            verdicts.append(not result.unbeaten)
    assert np.mean(found[0.5]) >= 0.85 and np.mean(found[0.25]) <= 0.02


@pytest.mark.parametrize("kind", [ON_EEG, FIXED])
def test_a_control_above_chance_has_to_be_beaten_itself(kind):
    result = compared(np.arange(60) < 40, np.random.default_rng(0), drift=(kind, np.arange(60) >= 23))
    assert result.unbeaten == ["drift"] and result.smallest_detectable > 0.75


def test_the_smallest_detectable_accuracy_is_found_four_times_in_five():
    found = [compared(np.arange(60) < n_right, np.random.default_rng(0)) for n_right in range(30)]
    n_needed = next(n_right for n_right, one in enumerate(found) if not one.unbeaten)
    assert abs(n_needed - (stats.binom.isf(0.01, 60, 0.25) + 1)) <= 1
    assert stats.binom.sf(n_needed - 1, 60, found[15].smallest_detectable) == pytest.approx(0.8)


def test_stored_outputs_of_cross_validation_keep_the_level_only_when_widened():
    rng, alarms = np.random.default_rng(0), {0: 0, 1: 0}
    for _ in range(1000):
        features, labels = rng.normal(size=(40, 300)), rng.choice([-1.0, 1.0], 40)
        kernel = features @ features.T
        outputs = (kernel - np.diag(kernel.diagonal())) @ labels
        null = rng.permuted(np.tile(labels, (199, 1)), axis=1) @ outputs
        for share in alarms:
            alarms[share] += outputs @ labels > widened(null, share).max()
    assert alarms[1] <= 15 and alarms[0] >= 25


@pytest.mark.parametrize("numbered", [True, False])
def test_one_order_in_every_run_is_permuted_alike_in_all(numbered):
    trials = trials_of(["qwertzuiopas"] * 4, numbered)
    by_run = permuted_labels(trials, 20, np.random.default_rng(0)).reshape(20, 4, 12)
    assert (by_run == by_run[:, :1]).all() and len(np.unique(by_run[:, 0], axis=0)) == 20


def test_an_order_is_known_again_though_a_trial_was_lost():
    trials = trials_of(["qwertzuiop", "qwetzuiop", "poiuztrewq", "qwertzuiop"])
    assert same_orders(trials, blocks_of(trials)) == [[0, 1, 3]]


@pytest.mark.parametrize("words", ["ab", "abcd", "aabbccdd", "a" * 9 + "b"])
def test_random_orders_that_meet_by_chance_are_not_taken_for_one(words):
    rng, n_alarms = np.random.default_rng(0), 0
    for _ in range(60):
        trials = trials_of([rng.permutation(list(words)) for _ in range(12)])
        n_alarms += bool(same_orders(trials, blocks_of(trials)))
    assert n_alarms <= 1


def test_labels_leave_their_block_only_where_it_allows_too_few_permutations():
    rng = np.random.default_rng(0)
    for blocks, stays in ((["abcde", "edcba", "badce"], True), (["ab", "cd", "ef", "gh"], False)):
        donors = label_donors(trials_of(blocks), 50, rng) // len(blocks[0])
        assert (donors == np.sort(donors, axis=1)).all() == stays
