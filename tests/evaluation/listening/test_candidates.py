import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import top_k_accuracy_score

from decoding.data.candidates import (
    MOST_RETRIEVAL_CANDIDATES,
    CandidateOptions,
    RetrievalOptions,
    Segment,
    candidate_sets,
    complete_sets,
    retrieval_segments,
)
from decoding.data.splits import Part, SplitSettings, make_split
from decoding.data.trials import Phase, Trial
from decoding.decoder import correlation_scores
from evaluation.controls.speech_only import speech_only_accuracy
from evaluation.data.decisions import Decider, by_match, share_correct
from evaluation.metrics.retrieval import in_top
from studyio.errors import UserError


def held_out(*heard):
    """Parts and trials from (subject, sound, seconds)."""
    trials = {
        f"t{n}": Trial(
            f"t{n}", "r", str(subject), "01", None, None, f"s{sound}", (Phase("listen", 0, seconds),)
        )
        for n, (subject, sound, seconds) in enumerate(heard)
    }
    return [Part(name, name) for name in trials], trials


def speech_only(decisions, trials):
    scores = speech_only_accuracy(decisions, {part: trials[part.trial].sound for part in decisions})
    return np.average(list(scores.values()), weights=[len(own) for own in decisions.values()])


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 7)), min_size=1, max_size=14),
    st.lists(st.floats(0.7, 30), min_size=8, max_size=8),
    st.sampled_from([2, 5]),
    st.floats(1, 10),
)
def test_candidates_are_held_out_alike_in_length_distinct_and_balanced(heard, seconds, n, window_s):
    parts, trials = held_out(*((subject, sound, seconds[sound]) for subject, sound in heard))
    sets = candidate_sets(parts, trials, CandidateOptions(candidates=n, window_s=window_s))
    for each in sets:
        assert len(each) == n and len({s.duration_s for s in each}) == 1
        for one in each:
            trial = trials[one.part.trial]
            frames = one.frames(64, round(64 * trial.duration))
            assert frames.start >= 0 and one.start_s + one.duration_s <= trial.duration + 1e-5
            same_sound = [s for s in each if s is not one and trials[s.part.trial].sound == trial.sound]
            assert all(abs(s.start_s - one.start_s) > window_s + 0.999 for s in same_sound)
    decisions = by_match(sets)
    assert all(each[0].part == part for part, own in decisions.items() for each in own)
    made = [each for own in decisions.values() for each in own]
    assert Counter(s for each in made for s in each[1:]) == Counter([each[0] for each in made] * (n - 1))
    if sets:
        assert speech_only(decisions, trials) == pytest.approx(1 / n)


def test_the_speech_only_model_wins_where_the_imposter_always_comes_later():
    (part,), trials = held_out((1, 1, 30))
    later = [(Segment(part, start, 3), Segment(part, start + 4, 3)) for start in range(20)]
    assert speech_only({part: later}, trials) == 1


def test_the_imposter_starts_a_second_after_the_match_and_is_the_subjects_own_where_possible():
    parts, trials = held_out((1, 1, 10))
    assert {b.start_s - a.start_s for a, b in complete_sets(parts, trials, CandidateOptions())} == {4}
    parts, trials = held_out((1, 1, 2), (1, 2, 2.5), (2, 1, 2), (2, 2, 2.5))
    for a, b in complete_sets(parts, trials, CandidateOptions()):
        assert trials[a.part.trial].subject == trials[b.part.trial].subject and a.duration_s == 2


def test_too_little_held_out_speech_is_refused_with_a_fix_that_works():
    parts, trials = held_out((1, 1, 10), (2, 1, 10))
    with pytest.raises(UserError, match=r"need 19 s .* overlap with --set options.gap_s=-1.3\."):
        complete_sets(parts, trials, CandidateOptions(candidates=5))
    assert complete_sets(parts, trials, CandidateOptions(candidates=5, gap_s=-1.3))


def test_retrieval_has_one_segment_for_a_sentence_and_a_bounded_number_for_a_story():
    parts, trials = held_out((1, 1, 2), (1, 2, 3.5), (2, 2, 3.5))
    assert list(retrieval_segments(parts, trials, RetrievalOptions()).values()) == [
        [Segment(part, 0, 2)] for part in parts
    ]
    with pytest.raises(UserError, match="two held-out segments"):
        retrieval_segments(parts[1:], trials, RetrievalOptions())
    (story,) = retrieval_segments(*held_out((1, 1, 3600)), RetrievalOptions()).values()
    assert abs(len(story) - MOST_RETRIEVAL_CANDIDATES) <= 1 and story[-1].start_s > 3500


@pytest.mark.parametrize("k", [1, 10])
def test_top_k_agrees_with_scikit_learn_and_a_constant_is_at_chance(k):
    rng = np.random.default_rng(0)
    similarities, truths = rng.normal(size=(200, 25)), rng.integers(25, size=200)
    assert in_top(similarities, truths, k).mean() == pytest.approx(
        top_k_accuracy_score(truths, similarities, k=k, labels=range(25))
    )
    np.testing.assert_allclose(in_top(0 * similarities, truths, k), k / 25)
    assert share_correct(np.array([[1, 1, 0], [1, 2, 0], [1, 0, 0]])).tolist() == [0.5, 0, 1]


def test_a_candidate_holds_no_speech_from_outside_its_window():
    (part,), trials = held_out((1, 1, 10))
    sets = candidate_sets([part], trials, CandidateOptions())[2:3]
    speech = np.random.default_rng(0).normal(size=(640, 1))
    changed = np.zeros_like(speech)
    for segment in sets[0]:
        changed[segment.frames(64, 640)] = speech[segment.frames(64, 640)]

    def smoothed(frames):
        return np.convolve(frames[:, 0], np.ones(9), "same")[:, None]

    ((_, first),), ((_, second),) = (
        Decider({part: each}, 64, smoothed, correlation_scores).candidates(sets) for each in (speech, changed)
    )
    assert first.shape == (1, 2, 192, 1) and np.array_equal(first, second)


@pytest.mark.parametrize(("window_s", "n_folds"), [(5, 4), (7, 3), (8, None)])
def test_the_folds_that_a_refusal_suggests_have_room(window_s, n_folds):
    trials, options = held_out((1, 1, 50))[1], CandidateOptions(window_s=window_s)

    def sets_with(folds):
        split = make_split(list(trials.values()), SplitSettings(name="stretch", folds=folds), 0)
        return complete_sets(split.folds[0].test, trials, options)

    with pytest.raises(UserError) as refusal:
        sets_with(5)
    assert re.findall(r"split\.folds=?(\d*)", str(refusal.value)) == [str(n_folds)] * bool(n_folds)
    assert not n_folds or sets_with(n_folds)
