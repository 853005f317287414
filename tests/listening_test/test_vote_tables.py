"""`survey analyse` on public votes with known answers, and on tables as people save them."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest

from listening_test.analysis import layout
from listening_test.analysis.export import export_results
from listening_test.analysis.results import analyse_table
from studyio.errors import UserError

HEADER = "rater,item,condition,score\n"


def test_mushra_known_answers(eegspeech, real_data):
    done = eegspeech(
        "survey", "analyse", real_data / "votes/mushra_codec.csv", "--method", "mushra", "--json"
    )
    found = json.loads(done.stdout)
    assert found["excluded_raters"] == ["6", "17"] and "5 of 8 items" in found["exclusions"]["6"][0]
    known = {"Reference": 99.07, "AudioDec": 66.71, "Proposed 5.51": 60.44, "Lyra 3": 29.64, "Anchor": 19.42}
    for name, mean in known.items():
        condition = found["conditions"][name]
        assert (round(condition["mean"], 2), condition["n"]) == (mean, 152)
        assert condition["ci95"][0] < mean < condition["ci95"][1]


def test_mos_known_answers_and_agreement_with_sureal(real_data):
    from sureal.dataset_reader import RawDatasetReader
    from sureal.subjective_model import BiasremvMosModel, SubjectMLEModelProjectionSolver

    path = real_data / "votes/mos_vcc2020.csv"
    found = analyse_table(path, "mos").summary
    assert found["excluded_raters"] == [] and found["n_votes_kept"] == 26_660
    for name, mean in {"team34_cross": 4.744, "ref": 4.588, "team10_cross": 4.328}.items():
        assert round(found["conditions"][name]["mean"], 3) == mean

    groups = dict(list(pd.read_csv(path, dtype={"rater": str}).groupby("condition")))
    stimuli = [
        {
            "content_id": 0,
            "asset_id": index,
            "path": name,
            "os": rows.groupby("rater")["score"].agg(list).to_dict(),
        }
        for index, (name, rows) in enumerate(groups.items())
    ]
    content = [{"content_id": 0, "content_name": "speech", "path": "speech"}]
    reader = RawDatasetReader(SimpleNamespace(ref_videos=content, dis_videos=stimuli))
    for key, model in (
        ("bias_corrected", SubjectMLEModelProjectionSolver),
        ("bias_removed", BiasremvMosModel),
    ):
        expected = model(reader).run_modeling()["quality_scores"]
        assert [found["conditions"][name][key] for name in groups] == pytest.approx(expected, abs=1e-6)


@pytest.fixture
def table(tmp_path):
    """Three careful raters, one who always says 3, and one who has the scale upside down."""
    scores = {"a": "12345", "b": "13345", "c": "22355", "flat": "33333", "upside": "54321"}
    rows = [f"{r},{i},s{c},{s}\n" for r, row in scores.items() for c, s in enumerate(row) for i in "xy"]
    (tmp_path / "votes.csv").write_text(HEADER + "".join(rows))
    return tmp_path / "votes.csv"


def test_mos_excludes_nobody_unless_asked(table):
    assert analyse_table(table, "MOS").summary["excluded_raters"] == []
    reasons = analyse_table(table, "mos", screen=True, exclude=["A"]).summary["exclusions"]
    assert list(reasons) == ["a", "flat", "upside"]
    assert "hardly vary" in reasons["flat"][0] and "does not follow" in reasons["upside"][0]


def test_a_table_saved_another_way_gives_the_same_result(table):
    clean = analyse_table(table, "mos").summary
    body = table.read_text().removeprefix(HEADER).replace(",", " ; ").replace("\n", ",0\r\n")
    body = body.replace("b ; x ; s1", "B ; X ; S1") + "a;z;s1;n/a\r\n"
    table.write_text("Votes\r\n\r\nListener;ITEM;System;Score\r\n" + body, encoding="utf-16", newline="")
    assert analyse_table(table, "mos").summary == clean


def test_a_rater_is_one_rater_however_the_number_is_written(tmp_path):
    raters = ["17", "17.0", "1.7E+01", "１７", "5e10", "017"]
    (tmp_path / "v.csv").write_text(HEADER + "".join(f"{r},x,a,4\n" for r in raters), encoding="utf-8")
    assert set(analyse_table(tmp_path / "v.csv", "mos").tables["raters"]["rater"]) == {"17", "5e10", "017"}


def analysed(folder, header, rows, method="mos", **options):
    (folder / "v.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return analyse_table(folder / "v.csv", method, **options)


def test_many_raters_do_not_make_a_difference_of_a_few_lucky_clips(tmp_path):
    clips = {"decoded": [4, 4, 2, 4, 2], "mismatched_eeg": [2, 4, 2, 2, 4]}
    rows = [
        (r, i, c, score + (r + i) % 2) for c in clips for i, score in enumerate(clips[c]) for r in range(100)
    ]
    measure = analysed(tmp_path, HEADER, rows).summary["measures"]["mos"]
    assert measure["comparisons"][0]["p"] > 0.5 and measure["limited_by"] == "items"
    assert "is not shown to be better" in layout.verdicts(measure)[
        0
    ] and "The items limit" in layout.measure_note(measure)


def test_separate_panels_get_an_unpaired_test(tmp_path):
    rows = [
        (f"{c}{r}", i, c, base + (r * i) % 2)
        for c, base in (("A", 4), ("B", 1))
        for r in range(5)
        for i in range(6)
    ]
    (test,) = analysed(tmp_path, HEADER, rows).summary["measures"]["mos"]["comparisons"]
    assert test["significant"] and not test["paired"] and test["difference"] == pytest.approx(3)


def test_each_question_has_its_own_result_and_other_pooled_repeats_are_named(tmp_path, caplog):
    rows = [
        (r, i, "A", score, asked)
        for r in "ab"
        for i in "xy"
        for asked, score in (("clear/$^$?", 4), ("alike", 2))
    ]
    results = analysed(tmp_path, "rater,item,condition,score,Question", rows)
    found = {name: one["conditions"]["A"]["mean"] for name, one in results.summary["measures"].items()}
    assert found == {"clear/$^$?": 4, "alike": 2}
    assert "Mean opinion score: alike" in export_results(results, tmp_path / "out").read_text(
        encoding="utf-8"
    )
    assert analysed(tmp_path, "rater,item,condition,score,part", rows).summary["conditions"]["A"]["mean"] == 3
    assert "repeated votes differ in 'part'" in caplog.text


def test_another_tools_column_person_is_not_taken_for_the_rater(tmp_path):
    rows = [(rater, item, "a", 3 + rater % 2, "the speaker") for rater in range(4) for item in "xy"]
    summary = analysed(tmp_path, "rater,item,condition,score,person", rows).summary
    assert summary["conditions"]["a"]["n_raters"] == 4 and not summary["warnings"]


def test_the_column_excluded_counts(tmp_path):
    rows = [
        (1, "x", "a", 4, "FALSE"),
        (1, "y", "a", 2, "TRUE"),
        (2, "x", "a", 1, "True"),
        (3, "x", "a", 5, ""),
    ]
    summary = analysed(tmp_path, "rater,item,condition,score,excluded", rows).summary
    assert (summary["conditions"]["a"]["mean"], summary["excluded_raters"]) == (4.5, ["2"]) and summary[
        "warnings"
    ]


@pytest.mark.parametrize(
    ("header", "row", "method"),
    [
        (
            "session_test_id,participant,session_uuid,trial_id,rating_stimulus,rating_score",
            "t,,{},x,a,4",
            "mushra",
        ),
        ("session_test_id,email,trial_id,rating_stimulus,rating_score", "t,{},x,a,4", "mushra"),
        ("session_test_id,session_uuid,trial_id,stimuli_rating,stimuli", "t,{},x, 4 ,a", "mos"),
    ],
)
def test_webmushras_tables_are_read_and_the_report_holds_no_id(header, row, method, tmp_path):
    rows = [[row.format(f"{name}@example.org")] for name in "pq"]
    results = analysed(tmp_path, header, rows, method, screen=False, exclude=["q@example.org"])
    assert (results.summary["conditions"]["a"]["mean"], results.summary["n_raters_kept"]) == (4, 1)
    assert "example.org" not in export_results(results, tmp_path / "out").read_text(encoding="utf-8")


def test_a_pair_is_one_pair_whichever_way_round(tmp_path):
    rows = [(1, "x", "a", 2, "b"), (2, "x", "b", -1, "a")]
    (test,) = analysed(tmp_path, "rater,item,condition,score,against", rows, "cmos").summary["measures"][
        "cmos"
    ]["comparisons"]
    assert (test["first"], test["difference"]) == ("a", 1.5)


def test_one_vote_is_a_result_without_an_interval(tmp_path):
    (tmp_path / "v.csv").write_text(HEADER + "1,x,a,4\n")
    condition = analyse_table(tmp_path / "v.csv", "mos").summary["conditions"]["a"]
    assert (condition["mean"], condition["ci95"], condition["bias_corrected"]) == (4, None, 4)


@pytest.mark.parametrize(
    ("rows", "method", "message"),
    [
        ("1,x,a,4\n1,y,a,55\n", "mos", "line 3: the score 55 is outside 1 to 5"),
        ("1,x,a,good\n", "mos", "Write a number"),
        (",x,a,4\n", "mos", "'rater' is empty"),
        ("#N/A,x,a,4\n", "mos", "Fill in the rater"),
        ("1,x,a,\n", "mos", "has no scores"),
        ("1,x,a,55\n", "mushra", "--reference"),
        ("1,x,a,4\n", "ab", "no column 'against', 'preference'"),
        ("1,x,a,4\n", "moss", "Did you mean 'mos'"),
    ],
)
def test_a_bad_table_is_one_clear_error(rows, method, message, tmp_path):
    (tmp_path / "v.csv").write_text(HEADER + rows)
    with pytest.raises(UserError, match=message):
        analyse_table(tmp_path / "v.csv", method)
