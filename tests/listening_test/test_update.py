"""Fixing a clip and adding a condition after a pilot."""

import shutil

import pyloudnorm
import pytest
import soundfile

from listening_test.analysis.results import results_of
from listening_test.design import clip_path
from listening_test.survey import Survey
from listening_test.update import update_survey
from studyio.audio import write_audio
from studyio.errors import UserError
from tests.listening_test.listener import MOS, MUSHRA, PITCHES, RATE, Sitting, sound_of

PLAIN = {"training_trials": 0, "check_every": 0, "headphone_check": "off"}


def write_clips(folder, condition, sounds_like=None, words=PITCHES, seconds=0.3):
    for word in words:
        write_audio(
            folder / condition / f"{word}.wav", sound_of(word, sounds_like or condition, seconds), RATE
        )
    return folder


@pytest.fixture
def clips(tmp_path):
    """By mistake, one decoded clip is the control's."""
    folder = write_clips(write_clips(tmp_path / "clips", "reference"), "decoded")
    return write_clips(folder, "decoded", "mismatched_eeg", ["apple"])


def updated(survey, *sources, **options):
    return Survey(survey.folder, update_survey(survey, sources, **options), survey.store)


@pytest.mark.parametrize("method", ["mos", "mushra", "dmos"])
def test_only_votes_on_a_fixed_clip_stop_counting(method, clips, make_survey, clock, url):
    survey = make_survey(clips, database_url=url, method=method, **PLAIN)
    Sitting(survey, clock).go_to("done")
    write_clips(clips, "decoded", words=["apple"], seconds=0.31)
    with pytest.raises(UserError, match=r"differ from the survey's: 1,.*--replace"):
        update_survey(survey, [clips])
    survey = updated(survey, clips, may_replace=True)
    Sitting(survey, clock).go_to("done")
    summary = results_of(survey).summary
    decoded = summary["conditions"]["decoded"]
    assert (decoded["mean"], decoded["n"]) == ((MUSHRA if method == "mushra" else MOS)["decoded"], 7)
    assert summary["n_votes"] - summary["n_votes_kept"] == 1 and "were replaced" in summary["warnings"][0]
    with pytest.raises(UserError, match="already has each"):
        update_survey(survey, [clips], may_replace=True)


@pytest.mark.parametrize("method", ["mos", "mushra", "cmos", "abx"])
def test_a_condition_is_added_without_the_sources_while_a_rater_is_under_way(
    method, clips, make_survey, clock, tmp_path
):
    survey = make_survey(clips, method=method, headphone_check="off")
    Sitting(survey, clock).go_to("done")
    under_way, n_trials = Sitting(survey, clock).go_to("test"), survey.design.n_trials
    shutil.rmtree(clips)
    under_way.survey = survey = updated(survey, write_clips(tmp_path, "mismatched_eeg") / "mismatched_eeg")
    assert sum(step.kind == "test" for step in under_way.go_to("done").steps) == n_trials
    later = Sitting(survey, clock).go_to("done")
    assert {step.task for step in later.steps if step.kind == "test"} == set(
        survey.design.tasks_by_role["test"]
    )
    results = results_of(survey)
    assert (
        "mismatched_eeg" in " ".join(results.summary["conditions"])
        and not results.tables["votes"]["replaced"].any()
    )


def test_new_clips_are_as_loud_as_the_old_and_not_all_that_later_raters_hear(
    clips, make_survey, clock, tmp_path
):
    survey = make_survey(clips, trials=12, loudness_lufs=-30, **PLAIN)
    for _ in range(5):
        Sitting(survey, clock).go_to("done")
    survey = updated(survey, write_clips(tmp_path, "x", "decoded", seconds=0.6) / "x", condition="new")
    samples, rate = soundfile.read(clip_path(survey.folder, len(survey.design.clips) - 1))
    assert pyloudnorm.Meter(rate).integrated_loudness(samples) == pytest.approx(-30, abs=0.2)
    firsts = [Sitting(survey, clock).go_to("test").steps[-1].task for _ in range(6)]
    assert len({survey.design.first_clip(task).condition for task in firsts}) > 1


def test_a_fixed_reference_gets_new_anchors(clips, make_survey):
    survey = make_survey(clips, method="mushra")
    design = update_survey(survey, [write_clips(clips, "reference", "decoded", ["river"])], may_replace=True)
    assert {clip.condition for clip in design.clips if clip.replaced} == {
        "reference",
        "anchor_3500hz",
        "anchor_7000hz",
    }
    assert [len(design.tasks[task].clips) for task in design.tasks_by_role["test"]] == [4] * 4


def test_what_decides_a_raters_pages_cannot_change(make_survey):
    with pytest.raises(UserError, match="'break_every' is fixed"):
        update_survey(make_survey(), [], ["break_every=3"])
