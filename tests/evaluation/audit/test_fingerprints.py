import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evaluation.audit.detectors.fingerprints import find_candidates, likeness

RATE = 200


def eeg(seed, n_samples, n_channels=8):
    return np.cumsum(np.random.default_rng(seed).standard_normal((n_channels, n_samples)), axis=1)


@settings(max_examples=15)
@given(st.integers(0, 400), st.sampled_from([1e-6, -1, 300]), st.sampled_from([1, 3, 8]))
def test_a_copy_is_proposed_first_with_its_shift(start, gain, n_channels):
    signals = [eeg(seed, 800, n_channels) for seed in range(6)]
    signals[4] = gain * signals[1][:, start : start + 400]
    best = find_candidates([(signal, RATE) for signal in signals], 24)[0]
    assert (best.first, best.second) == (1, 4)
    assert best.shift_s == pytest.approx(-start / RATE, abs=0.008)


def test_a_copy_inside_one_long_trial_is_found_where_it_starts():
    signal = eeg(0, 40 * RATE)
    signal[:, 30 * RATE : 36 * RATE] = signal[:, 5 * RATE : 11 * RATE]
    (found,) = find_candidates([(signal, RATE)], 40)
    assert (found.shift_s, found.at_s) == pytest.approx((25, 5), abs=0.1)


def test_a_shared_rhythm_or_blink_is_no_copy():
    times = np.arange(2 * RATE) / RATE
    shared = 30 * np.sin(2 * np.pi * 10 * times) + 300 * np.exp(-(((times - 1) / 0.08) ** 2))
    first, second = (eeg(seed, len(times)) + shared for seed in (0, 1))
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] > 0.9
    assert likeness((first, RATE), (second, RATE)) < 0.5
    assert likeness((first, RATE), (2 * first + 7, RATE)) == pytest.approx(1)
