"""The rater's way, without a browser: dealing, answers, checks and access."""

import io
import json
from collections import Counter

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from listening_test.analysis.results import results_of
from listening_test.rating.admission import admit, invite
from listening_test.rating.answers import read_answer
from listening_test.rating.assignment import HOLD_S
from listening_test.rating.playback import sound_bytes
from listening_test.settings import Method
from studyio.audio import write_audio
from tests.listening_test.listener import MARKS, RATE, Sitting, honest_replies, sound_of

PLAIN = {"training_trials": 0, "check_every": 0, "headphone_check": "off"}


def kinds(rater):
    return [step.kind for step in rater.steps]


def wrong_bursts(screen, sounds):
    replies = honest_replies(screen, sounds)
    return [(reply + 1) % 3 for reply in replies] if screen["view"] == "headphones" else replies


def test_the_whole_way_has_every_stage(make_survey, clock):
    survey = make_survey(trials=20, break_every=10, completion_url="https://example.org/done?cc={code}")
    rater = Sitting(survey, clock).go_to("done")
    assert kinds(rater)[:8] == ["consent", "volume", "headphones", "instructions", *["training"] * 3, "ready"]
    assert Counter(kinds(rater)[8:]) == {"test": 20, "trap": 2, "gold": 2, "break": 2, "done": 1}
    assert {survey.design.first_clip(step.task).condition for step in rater.steps[4:7]} == set(MARKS)
    assert len({step.task for step in rater.steps if step.kind == "test"}) == 20
    assert rater.screens[-2]["progress"]["label"] == "Trial 24 of 24"
    assert rater.screen["link"]["url"] == f"https://example.org/done?cc={rater.rater.code}"
    assert all(rater.rater.code not in json.dumps(screen) for screen in rater.screens[:-1])


@pytest.mark.parametrize("method", list(Method))
def test_a_page_tells_nothing_of_its_clip(method, make_survey, clock):
    """With its key and progress taken away, each trial's page equals every other's, checks included."""
    rater = Sitting(make_survey(method=method, trials=5, check_every=3), clock).go_to("done")
    pages = {
        json.dumps(screen | {"progress": None, "ahead": None}).replace(screen["key"], "")
        for screen in rater.screens
        if screen["view"] in ("trial", "mushra")
    }
    assert len(pages) == 1
    assert all(step.passed for step in rater.steps if step.kind in ("trap", "gold"))


def test_the_right_word_is_always_offered_and_in_no_special_place(make_survey, clock):
    survey = make_survey(method="word-choice", choices=2, **PLAIN)
    places = Counter()
    for _ in range(6):
        for step in Sitting(survey, clock).go_to("done").steps[3:-1]:
            places[step.layout["options"].index(survey.design.first_clip(step.task).text)] += 1
    assert places.total() == 144 and min(places[0], places[1]) > 40


def test_spoken_digits_are_their_own_keys(make_survey, clock, tmp_path):
    for digit in "0789":
        write_audio(tmp_path / "digits" / f"{digit}_a.wav", sound_of("apple", "decoded"), RATE)
    survey = make_survey(tmp_path / "digits", method="word-choice", file_names="{text}_*", check_every=1)
    rater = Sitting(survey, clock).go_to("done")
    assert [step.passed for step in rater.steps if step.kind == "trap"] == [True] * 4
    assert all(one["label"] == str(one["number"]) for one in rater.screens[-2]["questions"][0]["options"])


def test_the_hidden_reference_cannot_be_told_by_address_size_or_bytes(make_survey, clock):
    survey = make_survey(method="mushra", **PLAIN)
    rater = Sitting(survey, clock).go_to("test")
    clips, sounds = rater.steps[-1].layout["clips"], rater.sounds()
    assert len({len(sound) for sound in sounds}) == 1 and len(set(sounds)) == 6
    shown, hidden = (soundfile.read(io.BytesIO(sounds[slot]))[0] for slot in (0, clips.index(clips[0], 1)))
    np.testing.assert_array_equal(shown, hidden)
    wav = sound_bytes(survey, rater.screen["key"], 0)
    assert np.abs(soundfile.read(io.BytesIO(wav))[0] - shown).max() <= 2**-15 and len(sounds[0]) < len(wav)
    places = {
        step.layout["clips"].index(step.layout["clips"][0], 1)
        for step in rater.go_to("done").steps
        if step.counts
    }
    assert len(places) > 1


def test_only_an_open_page_has_sound(make_survey, clock):
    survey = make_survey(**PLAIN)
    rater = Sitting(survey, clock).go_to("test")
    key = rater.screen["key"]
    assert sound_bytes(survey, key, 0) and not sound_bytes(survey, key, 1) and not sound_bytes(survey, "0", 0)
    rater.answer()
    assert sound_bytes(survey, key, 0) is None


def test_the_next_trials_sounds_can_be_fetched_ahead(make_survey, clock):
    rater = Sitting(make_survey(trials=4, break_every=2, check_every=4), clock).go_to("done")
    pages = [screen for screen in rater.screens if screen["view"] not in ("consent", "volume", "headphones")]
    for index, screen in enumerate(pages):
        coming = next((later["sounds"] for later in pages[index + 1 :] if later["view"] == "trial"), [])
        assert screen["ahead"] == [sound["url"] for sound in coming]


def test_votes_stay_even_when_raters_drop_out(make_survey, clock):
    survey = make_survey(method="mos", trials=6, **PLAIN)
    orders = set()
    for n_answers in [1, 6, 0, 3, 2, 6, 5, 1, 4, 2, 6, 3, 0, 4, 5]:
        rater = Sitting(survey, clock).go_to("test")
        for _ in range(n_answers):
            rater.answer()
        orders.add(tuple(step.task for step in rater.steps))
        clock.now += HOLD_S + 1
    fewest, most = results_of(survey).summary["progress"]["answers_per_trial"]
    assert (fewest, most) == (2, 2) and len(orders) > 10


def test_raters_at_the_same_time_get_different_clips(make_survey, clock):
    survey = make_survey(**PLAIN)
    assert len({Sitting(survey, clock).go_to("test").steps[-1].task for _ in range(12)}) == 12


def test_nobody_transcribes_a_sentence_that_they_have_heard(make_survey, clock):
    survey = make_survey(method="transcription", check_every=3)
    assert survey.design.n_trials == 3  # Eight items say four sentences, and training takes one.
    for _ in range(4):
        heard = set()
        for step in Sitting(survey, clock).go_to("done").steps:
            texts = {survey.design.clips[clip].text for clip in step.layout.get("clips", ())}
            assert step.kind != "test" or not texts & heard
            heard |= texts


def test_no_vote_before_the_clip_has_ended_and_plays_are_counted(make_survey, clock):
    survey = make_survey(method="mos", **PLAIN)
    rater = Sitting(survey, clock).go_to("test")
    key = rater.screen["key"]
    rater.send({"key": key, "plays": [3], "heard": [False], "replies": [0]})
    rater.send({"key": key, "plays": [1], "heard": [False]})
    assert (rater.screen["key"], rater.screen["plays"]) == (key, [3])
    rater.answer()
    assert results_of(survey).tables["votes"]["plays"].tolist() == [3]


def test_one_rater_cannot_answer_for_another(make_survey, clock):
    survey = make_survey(method="mos", **PLAIN)
    first, second = (Sitting(survey, clock).go_to("test") for _ in range(2))
    second.send(first.report([0]))
    assert results_of(survey).summary["n_votes"] == 0


def test_a_malformed_report_changes_nothing(make_survey, clock):
    survey = make_survey(**PLAIN)
    rater = Sitting(survey, clock).go_to("test")
    step = rater.steps[-1]
    leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
    anything = (
        leaves | st.lists(leaves, max_size=3) | st.dictionaries(st.text(max_size=2), leaves, max_size=2)
    )

    @examples(max_examples=60)
    @given(st.fixed_dictionaries(dict.fromkeys(("plays", "heard", "replies", "language"), anything)))
    def check(report):
        if read_answer(survey.design, step, report["replies"]) is None:
            rater.send(report | {"key": step.key})
            assert rater.screen["key"] == step.key

    check()
    for replies in ([0], [0, 5], [4, 0], [-1, 0], [True, 0], [0, None], ["apple", 0], [0.0, 0]):
        assert read_answer(survey.design, step, replies) is None
    assert read_answer(survey.design, step, [0, 0])["score"] == 5


def test_the_headphone_check_allows_a_retry(make_survey, clock):
    survey = make_survey(trials=2)
    rater = Sitting(survey, clock).go_to("headphones")
    rater.answer(wrong_bursts)
    assert "Attempts left: 2" in rater.screen["warning"]
    assert rater.steps[-1].layout != rater.steps[-2].layout
    rater.go_to("done")
    assert results_of(survey).summary["excluded_raters"] == []


def test_a_rater_who_fails_the_headphone_check_is_excluded_or_turned_away(make_survey, clock):
    survey = make_survey(trials=2, headphone_check="exclude")
    rater = Sitting(survey, clock).go_to("done", wrong_bursts)
    assert kinds(rater).count("headphones") == 3 and not any(step.counts for step in rater.steps)
    assert results_of(survey).summary["exclusions"] == {"R001": ["failed the headphone check"]}

    survey = make_survey(turned_away_url="https://example.org/out")
    rater = Sitting(survey, clock).go_to("turned_away", wrong_bursts)
    assert rater.screen["link"]["url"] == "https://example.org/out"
    rater.send(rater.report([]))
    assert rater.screen["view"] == "turned_away" and "code" not in rater.screen


def test_access(make_survey):
    survey = make_survey(access="invitation")
    links = invite(survey.folder, 2, "https://listen.example.org")
    assert invite(survey.folder, 1, "https://listen.example.org/")[:2] == links
    assert (
        admit(survey, {"rater": links[1][1].removeprefix("https://listen.example.org/?rater=")}).name
        == "R002"
    )
    for query in (
        {},
        {"participant": "p1"},
        {"rater": ""},
        {"rater": "1"},
        {"rater": "R001"},
        {"rater": "\0"},
    ):
        assert admit(survey, query) is None

    survey = make_survey(access="participant")
    assert admit(survey, {"PROLIFIC_PID": "p1"}) == admit(survey, {"prolific_pid": " p1", "STUDY_ID": "2"})
    for query in ({}, {"PROLIFIC_PID": ""}, {"PROLIFIC_PID": "{{%PROLIFIC_PID%}}"}, {"workerId": "x" * 999}):
        assert admit(survey, query) is None


def test_wording_and_labels_are_replaceable(make_survey, clock):
    wording = {"de": {"consent": "Dauer: {minutes} min\n\nDanke", "next": "Weiter"}}
    survey = make_survey(method="mos", scale=["schlecht", "mittel", "gut"], wording=wording, **PLAIN)
    rater = Sitting(survey, clock)
    assert rater.screen["languages"] == [("de", "de")] and rater.screen["paragraphs"][1] == "Danke"
    rater.go_to("test")
    assert rater.screen["button"] == "Weiter"
    assert rater.screen["questions"][0]["options"][0] == {"label": "gut", "number": 3}
