from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding.data.trials import Phase, Trial
from decoding.speech.targets import TargetSettings, speech_target
from evaluation.analyses.imagined.identifier import among_four
from evaluation.analyses.imagined.plots import find_onsets
from evaluation.analyses.imagined.reference import reference_order, similarities
from evaluation.metrics.word_matching import WordMatcher
from evaluation.statistics.permutation import permuted_labels
from studyio.audio import read_audio


def trials_of(*blocks):
    said = [(block, word) for block, words in enumerate(blocks) for word in words]
    return [
        Trial(str(n), "r", "01", "01", block, word, str(n), (Phase("imagine", n, 1),))
        for n, (block, word) in enumerate(said)
    ]


def bursts(*spans):
    mel = np.full((250, 40), -10.0)
    for start, stop, band in spans:
        mel[start:stop, band : band + 12] = -2
    return mel


@given(st.lists(st.permutations("abcd"), min_size=1, max_size=5))
def test_words_are_permuted_within_their_block(blocks):
    labels = permuted_labels(trials_of(*blocks), 30, np.random.default_rng(0))
    assert (np.sort(labels.reshape(30, -1, 4)) == np.arange(4)).all()
    assert len(np.unique(labels, axis=0)) > 10


@pytest.mark.parametrize("blocks", [("aaa", "bbb", "aaa", "bbb"), ("aaabbbaaabbb",)])
def test_a_block_or_run_of_one_word_stays_together(blocks):
    labels = permuted_labels(trials_of(*blocks), 100, np.random.default_rng(0)).reshape(100, 4, 3)
    assert (labels == labels[..., :1]).all()
    assert len(np.unique(labels, axis=0)) == 6


def test_a_choice_among_four_is_the_share_of_such_choices_won():
    ranking = list("abcdefg")
    for word in ranking:
        rivals = combinations(set(ranking) - {word}, 3)
        assert among_four(ranking, word) == pytest.approx(np.mean([word < min(three) for three in rivals]))
    assert (among_four(["a", "b"], "a"), among_four(["a", "b"], "b"), among_four(["a"], "z")) == (1, 0, 0)


def test_the_matcher_ignores_level_onset_and_pace_but_not_order():
    words = {"up": bursts((50, 80, 0), (90, 120, 20)), "down": bursts((50, 80, 20), (90, 120, 0))}
    matcher = WordMatcher(list(words.items()), 125)
    assert matcher.ranking(bursts((120, 165, 20), (175, 200, 0)) - 3) == ["down", "up"]
    assert matcher.ranking(bursts((0, 20, 0), (28, 60, 20))) == ["up", "down"]
    assert len(matcher.ranking(np.zeros((3, 40)))) == 2


def test_the_matcher_hears_weak_formants_in_a_quiet_room_and_not_the_noise_of_a_loud_one():
    rng, vowel = np.random.default_rng(0), bursts((50, 100, 0))
    words = {word: np.maximum(vowel, bursts((50, 100, band)) - 4.3) for word, band in (("a", 14), ("b", 27))}
    matcher = WordMatcher(list(words.items()), 125)
    assert [matcher.ranking(np.roll(mel, 60, axis=0))[0] for mel in words.values()] == ["a", "b"]
    # This room is 39 dB down.
    noisy = np.logaddexp(bursts((50, 100, 0), (100, 130, 27)), rng.normal(-6.5, 0.1, (250, 40)))
    matcher = WordMatcher(
        [("long", noisy), ("short", np.where(np.arange(250)[:, None] < 100, noisy, noisy[0]))], 125
    )
    assert matcher.ranking(bursts((150, 200, 0), (200, 230, 27)))[0] == "long"
    assert matcher.ranking(bursts((150, 200, 0)))[0] == "short"


def test_the_matcher_names_real_spoken_digits(real_data):
    def mel(digit, take):
        samples = read_audio(real_data / "digits" / f"{digit}_nicolas_{take}.wav", 16000)[0]
        return speech_target(np.pad(samples, (4000, 0)), TargetSettings(), 125, 160)

    matcher = WordMatcher([(str(digit), mel(digit, take)) for digit in range(10) for take in range(8)], 125)
    right = Counter(matcher.ranking(mel(d, take))[0] == str(d) for d in range(10) for take in (12, 13, 14))
    assert right[True] >= 26


def test_reference_warping_gives_any_burst_the_references_timing():
    reference, output = bursts((50, 80, 0), (100, 130, 0)), bursts((170, 180, 4), (200, 240, 4))
    warped = output[reference_order(output, reference)]
    assert similarities(output, reference)[0] < 0 and similarities(warped, reference)[0] > 0.6
    assert similarities(reference, reference) == pytest.approx((1, 1))
    assert np.abs(find_onsets(warped, 125)[1] - [50, 100]).max() <= 2
