import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from decoding.models.ets import matching
from decoding.models.ets.matching import Matcher
from decoding.models.ets.pairing import Pair
from decoding.models.ets.response import fit_response
from decoding.models.ets.surrogates import Surrogates


def word(number, onset=40, pace=10):
    """Loudness in three bands, which changes eight times."""
    level = torch.zeros(250, 3)
    steps = 0.1 + np.random.default_rng(number).random((8, 3))
    level[onset : onset + 8 * pace] = torch.tensor(steps.repeat(pace, axis=0))
    return level


def response_to(level):
    return 0.3 * (level.roll(12, 0) - level.roll(21, 0))


def background(seed):
    white = np.random.default_rng(seed).standard_normal((250, 3))
    return torch.tensor(signal.lfilter([0.02], [1, -0.9], white, axis=0), dtype=torch.float32)


@pytest.fixture(scope="module")
def fitted():
    """Twelve words, imagined at half the size and up to 48 ms off their pairing."""
    levels = [word(number) for number in range(12)]
    pairs = [
        Pair.unaligned(response_to(level).roll(n - 6, 0) / 2 + background(n), response_to(level), level)
        for n, level in enumerate(levels)
    ]
    return levels, *fit_response(pairs, levels, 125, 0.5)


@pytest.fixture(scope="module")
def matcher(fitted):
    levels, response, backgrounds = fitted
    return Matcher.restored(Matcher.fit(response, backgrounds, levels).arrays(), 125)


def test_surrogates_have_the_imagined_response_new_paces_and_fresh_noise(fitted):
    levels, response, backgrounds = fitted
    torch.manual_seed(0)
    made = Surrogates.make(levels, levels, response, backgrounds)
    assert (made.responses - response_to(made.speech) / 2).std() < 0.4 * made.responses.std()
    assert float(made.backgrounds.std()) == pytest.approx(0.02 / np.sqrt(1 - 0.9**2), rel=0.15)
    assert not any(torch.equal(made.speech[:250], level) for level in levels)
    assert made.speech[made.draw(1000)[0], 0].count_nonzero() > 650


def test_matching_finds_the_response_at_another_onset_and_pace(matcher):
    for number, onset, pace in ((2, 20, 12), (7, 110, 8)):
        clean = response_to(word(number, onset, pace)) / 2
        eeg = clean + background(99)
        assert matcher.likelihoods(eeg.numpy()).argmax() == number
        assert (matcher.denoise(eeg, 0.9) - clean).std() < 0.7 * (eeg - clean).std()


def test_matching_makes_no_word_of_a_rest(matcher):
    assert matcher.expected_levels(background(99).numpy()).sum() < 0.02 * word(0).sum()


@settings(max_examples=10, deadline=None)
@given(st.integers(1, 300), st.sampled_from([0.0, 0.05, 1.0]))
def test_matching_gives_numbers_for_any_length_and_size(matcher, n_samples, size):
    eeg = size * torch.randn(n_samples, 3, generator=torch.Generator().manual_seed(0)).sign()
    denoised = matcher.denoise(eeg, 0.8)
    assert denoised.shape == eeg.shape and denoised.isfinite().all()


def test_expected_levels_are_those_of_the_textbook_forward_backward(fitted):
    levels, response, backgrounds = fitted
    own = Matcher.fit(response, [3 * each for each in backgrounds], levels[:2])
    arrays, eeg = own.arrays(), (response_to(word(1)) / 3 + background(5)).numpy()
    n_states = arrays["levels"].shape[1]
    moves = np.zeros((n_states, n_states))
    for state in range(n_states):
        for move, chance in ((1, 0.3), (2, 0.4), (3, 0.3)):
            moves[state, min(state + move, n_states - 1)] += chance * (0.01 if state == 0 else 1)
    moves[0, 0] = 0.99
    moves = np.kron(np.eye(2), moves)
    responses = response.to(torch.tensor(arrays["levels"])).numpy()
    means, frames = (matching._with_past(each, 125) @ arrays["whitener"] for each in (responses, eeg))
    densities = np.exp(-((frames[::2, None] - means.reshape(-1, 3)) ** 2).sum(axis=2).astype(float) / 2)
    forward = [np.tile(np.eye(n_states)[0], 2)]
    for density in densities:
        forward.append(forward[-1] @ moves * density)
    ends = [np.flatnonzero(level.any(axis=1))[-1] for level in arrays["levels"]]
    backward = [np.concatenate([np.where(np.arange(n_states) > end, 1, 1e-3) for end in ends])]
    for density in densities[:0:-1]:
        backward.append(moves @ (density * backward[-1]))
    chances = np.array(forward[1:]) * backward[::-1]
    expected = chances / chances.sum(axis=1, keepdims=True) @ arrays["levels"].reshape(-1, 3)
    assert expected.max() > 0.3
    np.testing.assert_allclose(own.expected_levels(eeg)[::2], expected, atol=1e-4)
