from collections import Counter
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoding.data.splits import SplitSettings, make_split, sentence_stem
from decoding.data.trials import Phase, Trial
from studyio.errors import UserError


def trials(n_subjects=4, n_sentences=9, repeats=3, duration=3.0):
    return [
        Trial(
            f"{subject}-{sentence}-{repeat}", f"{subject}", f"{subject}", f"{repeat}", repeat,
            f"Sentence {sentence // 2} ends {sentence}", f"sound {sentence}", (Phase("listen", 0, duration),),
        )
        for subject, sentence, repeat in product(range(n_subjects), range(n_sentences), range(repeats))
    ]  # fmt: skip


HELD_OUT = {
    "trial": lambda trial: trial.id,
    "block": lambda trial: (trial.subject, trial.block),
    "session": lambda trial: (trial.subject, trial.session),
    "subject": lambda trial: trial.subject,
    "sentence": lambda trial: trial.text.rpartition(" ")[0],
}


@given(
    st.sampled_from(list(HELD_OUT)),
    st.integers(2, 5),
    st.integers(3, 9),
    st.integers(1, 6),
    st.integers(0, 99),
)
def test_nothing_held_out_is_seen_and_no_trial_is_lost(name, n_subjects, n_sentences, folds, seed):
    every = {trial.id: trial for trial in trials(n_subjects, n_sentences)}
    split = make_split(list(every.values()), SplitSettings(name=name, folds=folds), seed)
    for fold in split.folds:
        assert fold.train and fold.validation and fold.test
        assert sorted(part.trial for part in (*fold.train, *fold.validation, *fold.test)) == sorted(every)
        seen = {HELD_OUT[name](every[part.trial]) for part in (*fold.train, *fold.validation)}
        assert not seen & {HELD_OUT[name](every[part.trial]) for part in fold.test}
    if folds > 1:
        assert sorted(part.trial for fold in split.folds for part in fold.test) == sorted(every)


def test_by_trial_is_80_10_10_with_every_subject_and_sentence_in_training():
    (fold,) = make_split(trials(), SplitSettings(), 0).folds
    assert [len(side) for side in (fold.train, fold.validation, fold.test)] == [86, 11, 11]
    assert len({part.trial.rpartition("-")[0] for part in fold.train}) == 36
    assert min(Counter(part.trial[0] for part in fold.test).values()) >= 2


def test_the_seed_chooses_the_split_and_the_order_of_trials_does_not():
    def tested(every, seed):
        return {part.trial for part in make_split(every, SplitSettings(), seed).folds[0].test}

    assert tested(trials(), 0) == tested(trials()[::-1], 0) != tested(trials(), 1)


def test_one_shared_target_is_split_into_stretches_with_gaps():
    split = make_split(trials(2, 1, 3, duration=50.0), SplitSettings(folds=5, gap_s=0.5), 0)
    assert split.name == "stretch"
    for index, fold in enumerate(split.folds):
        assert {part.stretch for part in fold.test} == {(10.0 * index, 10.0 * index + 10)}
        for start, stop in (part.stretch for part in (*fold.train, *fold.validation)):
            assert stop <= 10 * index - 0.5 or start >= 10 * index + 10.5


def test_unseen_gives_three_test_sets():
    every = {trial.id: trial for trial in trials()}
    (fold,) = make_split(list(every.values()), SplitSettings(name="unseen"), 0).folds
    seen = [every[part.trial] for part in (*fold.train, *fold.validation)]
    subjects, stems = {t.subject for t in seen}, {sentence_stem(t.words) for t in seen}
    found = {
        (
            part.test_set,
            every[part.trial].subject in subjects,
            sentence_stem(every[part.trial].words) in stems,
        )
        for part in fold.test
    }
    assert found == {
        ("unseen audio", True, False),
        ("unseen subject", False, True),
        ("unseen both", False, False),
    }


def test_a_split_that_cannot_be_made_says_why():
    with pytest.raises(UserError, match="needs at least 2 subjects"):
        make_split(trials(1), SplitSettings(name="subject"), 0)
    with pytest.raises(UserError, match="needs trials of 10 s"):
        make_split(trials(), SplitSettings(name="stretch"), 0)


@pytest.mark.parametrize(("asked", "name"), [("auto", "run"), ("run", "run"), ("block", "block")])
def test_runs_without_blocks_are_held_out_whole(asked, name):
    every = {
        t.id: replace(t, recording=f"run {t.block}", session="1", block=None) for t in trials(n_subjects=1)
    }
    split = make_split(list(every.values()), SplitSettings(name=asked, prefer_blocks=True, folds=3), 0)
    tested = sorted(sorted({every[part.trial].recording for part in fold.test}) for fold in split.folds)
    assert (split.name, tested) == (name, [["run 0"], ["run 1"], ["run 2"]])
    assert [len(fold.test) for fold in split.folds] == [9] * 3


def test_a_split_by_time_segment_has_both_its_names():
    assert SplitSettings(name="Segment") == SplitSettings(name="stretch")


@pytest.mark.parametrize(
    ("n_sentences", "duration", "name", "n_folds"),
    [(20, 3, "sentence", 5), (14, 3, "sentence", 3), (6, 60, "stretch", 5), (6, 3, "trial", 5)],
)
def test_new_speech_is_held_out_with_two_sentences_in_every_fold(n_sentences, duration, name, n_folds):
    """Two sentences in a row share their stem, and so count as one."""
    found = trials(n_sentences=n_sentences, duration=duration)
    split = make_split(found, SplitSettings(folds=5, prefer_new_speech=True), 0)
    assert (split.name, len(split.folds)) == (name, n_folds)
    if name == "sentence":
        assert all(len({part.group for part in fold.test}) >= 2 for fold in split.folds)
        assert sum(len(fold.test) for fold in split.folds) == len(found)
