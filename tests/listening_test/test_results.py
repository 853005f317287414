"""Results of surveys taken by listeners whose answers are known."""

import csv
import shutil
from pathlib import Path

import pytest

from listening_test.analysis import layout
from listening_test.analysis.export import export_results
from listening_test.analysis.export_rows import export_tables
from listening_test.analysis.results import analyse_table, results_of
from listening_test.analysis.terminal import print_results
from listening_test.raters import exclude, find_rater
from listening_test.settings import Method
from listening_test.survey import Survey
from studyio.errors import UserError
from studyio.tables import write_csv
from tests.listening_test.listener import MOS, MUSHRA, PITCHES, Sitting, honest_replies


def take(survey, clock, n_raters):
    for _ in range(n_raters):
        Sitting(survey, clock).go_to("done")
    return results_of(survey)


def means(estimates):
    return {name: estimate["mean"] for name, estimate in estimates.items()}


def on_trials(reply):
    return lambda screen, sounds: (
        reply if screen["view"] in ("trial", "mushra") else honest_replies(screen, sounds)
    )


def test_word_choice_with_mos(make_survey, clock, tmp_path, capsys):
    results = take(make_survey(headphone_check="off"), clock, 8)
    summary = results.summary
    words = summary["measures"]["intelligibility"]
    assert means(summary["conditions"]) == MOS and summary["measures"]["mos"]["agreement"] == 1
    assert means(words["conditions"]) == {"reference": 1, "decoded": 1, "mismatched_eeg": 0}
    assert words["chance"] == 0.25 and words["conditions"]["decoded"]["against_chance"]["significant"]
    assert means(words["by_word"]["decoded"]) == dict.fromkeys(PITCHES, 1)
    assert words["by_subject"]["mismatched_eeg"]["02"]["n"] == 32
    assert summary["confusion"]["mismatched_eeg"]["apple"] == {"river": 16}
    assert layout.verdicts(words) == [
        "decoded is better than its control, mismatched_eeg (corrected p 0.023)."
    ]

    print_results(summary)
    assert "Intelligibility (simulated)" in capsys.readouterr().out
    report = export_results(results, tmp_path / "out").read_text(encoding="utf-8")
    assert layout.SIMULATED_NOTICE in report and report.count("<img") == 6
    with pytest.raises(UserError, match="--overwrite"):
        export_results(results, tmp_path / "out")
    with pytest.raises(UserError, match="holds the votes"):
        export_results(analyse_table(tmp_path / "out" / "votes.csv", "mos"), tmp_path / "out", overwrite=True)


@pytest.mark.parametrize("method", list(Method))
def test_an_export_is_analysed_to_the_same_results(method, make_survey, clock, tmp_path):
    survey = make_survey(
        method=method, trials=6, choices=3, check_every=0, headphone_check="off", stop_early=False
    )
    take(survey, clock, 4)
    exclude(survey, find_rater(survey, "R002"), "a pilot")
    results = results_of(survey)
    write_csv(tmp_path / "votes.csv", *export_tables(results)["votes"])
    again = analyse_table(tmp_path / "votes.csv", method).summary
    assert again["measures"] == results.summary["measures"] and again["simulated"]
    assert again["excluded_raters"] == ["R002"]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("cmos", {"reference": 2.5, "decoded": -0.5, "mismatched_eeg": -2}),
        ("dmos", MOS),
        ("similarity", MOS),
        (
            "abx",
            dict.fromkeys(
                ("decoded vs mismatched_eeg", "decoded vs reference", "mismatched_eeg vs reference"), 1
            ),
        ),
    ],
)
def test_methods_of_several_sounds(method, expected, make_survey, clock, tmp_path):
    results = take(make_survey(method=method, headphone_check="off"), clock, 2)
    assert means(results.summary["conditions"]) == expected and results.summary["n_votes_kept"] == 48
    assert "<img" in export_results(results, tmp_path / "out").read_text(encoding="utf-8")


def test_similarity_is_to_another_recording_of_the_same_speaker(make_survey):
    design = make_survey(method="similarity").design
    for task in design.tasks_by_role["test"]:
        rated, reference = (design.clips[clip] for clip in design.tasks[task].clips)
        assert (reference.condition, reference.subject) == (
            "reference",
            rated.subject,
        ) and reference.item != rated.item


def test_a_pasted_page_has_bounded_weight_and_is_flagged(make_survey, clock):
    survey = make_survey(method="transcription", trials=2, check_every=0)
    Sitting(survey, clock).go_to("test").answer(on_trials(["word " * 150]))
    results = results_of(survey)
    (vote,) = results.tables["votes"].to_dict("records")
    assert (
        vote["capped"]
        and vote["word_errors"] == vote["words"] + 3
        and "capped" in results.summary["warnings"][0]
    )


def test_transcription(make_survey, clock):
    summary = take(make_survey(method="transcription", trials=24), clock, 2).summary
    wer = summary["measures"]["wer"]
    # Eight clips say ten words, and the control's sound costs 1 + 2 + 2 + 1 edits for each subject.
    assert means(wer["conditions"]) == {"reference": 0, "decoded": 0, "mismatched_eeg": 1.2}
    assert summary["measures"]["cer"]["by_word"]["mismatched_eeg"]["脑电"]["mean"] == 3
    assert "decoded is better than its control" in layout.verdicts(wer)[0]


def test_ab(make_survey, clock):
    preference = take(make_survey(method="ab"), clock, 2).summary["measures"]["preference"]
    assert means(preference["conditions"]) == {"reference": 1, "decoded": 0.5, "mismatched_eeg": 0}
    shares = {(one["first"], one["second"]): one["preference"]["mean"] for one in preference["comparisons"]}
    assert shares["decoded", "mismatched_eeg"] == 1 and shares["decoded", "reference"] == 0


def test_no_preference_is_half_a_vote(make_survey, clock):
    survey = make_survey(method="ab", check_every=0)
    Sitting(survey, clock).go_to("done", on_trials([2]))
    assert set(means(results_of(survey).summary["conditions"]).values()) == {0.5}


def test_mushra_screens_by_the_hidden_reference_and_if_asked_the_anchor(make_survey, clock):
    survey = make_survey(method="mushra", trials=4, stop_early=False, screening={"max_high_anchors": 0.15})
    for score in (89, 95):
        Sitting(survey, clock).go_to("done", on_trials([score] * 5))
    summary = take(survey, clock, 1).summary
    assert means(summary["conditions"]) == MUSHRA
    assert summary["exclusions"] == {
        "R001": ["put the hidden reference under 90 on 4 of 4 items (limit 15%)"],
        "R002": ["put the mid anchor over 90 on 4 of 4 items (limit 15%)"],
    }


def test_every_exclusion_is_listed_with_its_reason(make_survey, clock):
    survey = make_survey(method="mos", check_every=5, stop_early=False, screening={"must_finish": True})
    Sitting(survey, clock).go_to("done")
    Sitting(survey, clock).go_to("done", on_trials([0]))
    Sitting(survey, clock).go_to("done", seconds=0.1)
    Sitting(survey, clock).go_to("break")
    Sitting(survey, clock)  # Never consents.
    results = results_of(survey)
    assert results.summary["exclusions"] == {
        "R002": [
            "failed 4 of 5 trap clips (limit 20%)",
            "failed 5 of 5 gold clips (limit 34%)",
            "gave 24 scores that hardly vary (SD 0.00, limit 0.1)",
        ],
        "R003": ["answered 37 of 37 trials sooner than their sound could end (limit 10%)"],
        "R004": ["did not finish"],
    }
    assert (results.summary["n_votes_kept"], results.summary["progress"]["started"]) == (24, 4)
    unscreened = results_of(survey, screen=False).summary
    assert unscreened["n_votes_kept"] == unscreened["n_votes"] == len(results.tables["votes"])


@pytest.mark.parametrize("method", ["word-choice-mos", "transcription", "mushra", "ab"])
def test_a_survey_without_votes_has_a_report(method, make_survey, tmp_path):
    report = export_results(results_of(make_survey(method=method)), tmp_path / "out")
    assert "There are no votes yet" in report.read_text(encoding="utf-8")


def test_typed_text_stays_text_in_the_export(make_survey, clock, tmp_path):
    survey = make_survey(method="transcription", trials=2, check_every=0)
    rater = Sitting(survey, clock, {"participant": "@SUM(1)"}).go_to("test")
    rater.answer(on_trials(["=1+1"]))
    rater.answer(on_trials(["<b>bold</b>"]))
    report = export_results(results_of(survey), tmp_path / "out").read_text(encoding="utf-8")
    assert "&lt;b&gt;bold" in report and "<b>bold" not in report
    tables = (tmp_path / "out").glob("*.csv")
    cells = {
        cell for path in tables for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row
    }
    assert {"'=1+1", "'@SUM(1)"} <= cells and not any(cell.startswith(("=", "@")) for cell in cells)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_survey_still_opens_and_resumes(version, tmp_path, clock):
    folder = shutil.copytree(
        Path(__file__).parents[1] / f"stored/format_{version}/survey", tmp_path / "survey"
    )
    with Survey.open(folder) as survey:
        summary = results_of(survey).summary
        assert means(summary["conditions"]) == MOS and summary["progress"]["finished"] == version
        assert survey.design.settings.stop_early == (version > 1)
        rater = Sitting(survey, clock, {"participant": "halfway"})
        assert rater.screen["progress"]["label"] == "Trial 2 of 5"
        clock.now += 3600
        rater.go_to("done")
        assert results_of(survey).summary["n_votes_kept"] == 6
