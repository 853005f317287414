"""Consent, the questionnaire, the cap, closing, exclusion, erasure, payment and pooling, without a browser."""

import csv
import shutil

import pytest
import sqlalchemy as sa

from listening_test import database
from listening_test.analysis.export import export_results
from listening_test.analysis.results import results_of, survey_results
from listening_test.questionnaire import BUILT_IN
from listening_test.raters import erase, exclude, find_rater
from listening_test.rating.admission import admit, invite
from listening_test.survey import Survey
from listening_test.update import update_survey
from listening_test.web.served import Served
from studyio.errors import UserError
from tests.listening_test.listener import Sitting, honest_replies

SHORT = {"method": "mos", "trials": 3, "training_trials": 0, "check_every": 0, "headphone_check": "off"}


def finished(survey, clock, participant):
    return Sitting(survey, clock, {"PROLIFIC_PID": participant}).go_to("done")


def holding(folder, text):
    return [path.name for path in folder.rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


def test_nothing_is_stored_before_consent_and_then_its_text_is(make_survey, clock, url):
    wording = {"en": {"consent": "First terms"}, "zh": {"consent": "条款"}}
    survey = make_survey(
        database_url=url, wording=wording, information_url="https://example.org/sheet", **SHORT
    )
    early, late = (Sitting(survey, clock, {"PROLIFIC_PID": name}) for name in ("p1", "p2"))
    early.send({"key": early.screen["key"], "language": "zh"})
    with survey.store.reading() as records:
        assert records.raters() == records.steps() == []
    early.answer()
    update_survey(survey, [], ["wording.en.consent=Second terms"])
    with Survey.open(survey.folder, url) as late.survey:
        late.answer()
        assert late.screen["paragraphs"] == ["Second terms"]  # Agreeing to the old text did not count.
        late.answer()
        consents = results_of(late.survey).tables["consents"]
    assert [text.splitlines()[0] for text in consents["text"]] == ["条款", "Second terms"]
    assert set(consents["information_url"]) == {"https://example.org/sheet"}


def test_the_questionnaire_screens_and_the_report_sums_it_up(make_survey, clock, tmp_path):
    survey = make_survey(
        questionnaire=list(BUILT_IN),
        questions=[{"name": "music", "text": "Do you play?", "options": ["Yes", "No"]}],
        screening={"min_age": 18, "accept": {"native_language": "english", "Music": ["no"]}},
        **SHORT,
    )
    english = BUILT_IN["native_language"].index("English")
    for replies, end in (([30, english, 0, 1, 1], "done"), ([17, 0, 0, 0, 0], "turned_away")):
        rater = Sitting(survey, clock).go_to("questionnaire")
        rater.answer(lambda *_, replies=replies: replies)
        rater.go_to(end)
    assert len(rater.steps) == 3
    results = results_of(survey)
    assert results.summary["exclusions"] == {
        "R002": [
            "is younger than 18",
            "did not answer english to native_language",
            "did not answer no to Music",
        ]
    }
    assert "earphones: 1" in export_results(results, tmp_path / "out").read_text(encoding="utf-8")


@pytest.mark.parametrize(("method", "reply"), [("mos", [0]), ("mushra", [50] * 5)])
def test_a_test_that_can_no_longer_count_ends(method, reply, make_survey, clock):
    survey = make_survey(method=method, headphone_check="off", check_every=4, max_raters=1)
    rater = Sitting(survey, clock).go_to("test")
    rater.go_to("turned_away", lambda screen, _: reply if screen["questions"] else [])
    assert sum(step.kind == "test" for step in rater.steps) < 0.6 * survey.design.n_trials
    assert "requirements" in rater.screen["paragraphs"][0] and results_of(survey).summary[
        "excluded_raters"
    ] == ["R001"]
    assert Sitting(survey, clock).screen["view"] == "consent"


def test_closing_lets_those_under_way_finish(make_survey, clock, url):
    survey = make_survey(database_url=url, **SHORT)
    under_way, reading = Sitting(survey, clock).go_to("test"), Sitting(survey, clock)
    survey.set_closed(True)
    reading.answer()
    assert reading.screen["view"] == "closed" and under_way.go_to("done").screen["code"]
    survey.set_closed(False)
    assert Sitting(survey, clock).screen["view"] == "consent"


def test_an_exclusion_by_hand_has_its_reason_frees_a_place_and_can_be_undone(make_survey, clock, url):
    survey = make_survey(database_url=url, max_raters=1, **SHORT)
    rater = finished(survey, clock, "5fe1a").rater
    assert (
        find_rater(survey, "5FE1A") == find_rater(survey, "r001") == find_rater(survey, rater.code) == rater
    )
    exclude(survey, rater, "5fe1a wrote to us")
    assert results_of(survey, screen=False).summary["exclusions"] == {
        "R001": ["by the owner: [id] wrote to us"]
    }
    finished(survey, clock, "R001")
    with pytest.raises(UserError, match="fits several"):
        find_rater(survey, "R001")
    exclude(survey, rater, None)
    assert results_of(survey).summary["n_raters_kept"] == 2


def test_an_erased_rater_leaves_no_trace_and_no_number_to_reuse(make_survey, clock, url):
    survey = make_survey(database_url=url, comment=True, **SHORT)
    finished(survey, clock, "stays-1")
    leaver = Sitting(survey, clock, {"PROLIFIC_PID": "leaves-2"}).go_to("comment")
    leaver.answer(lambda *_: ["I am leaves-2, from Zanzibar"])
    exclude(survey, leaver.rater, "leaves-2 asked")
    export_results(results_of(survey), survey.folder / "results")
    (survey.folder / "notes.txt").write_text("Pay LEAVES-2")
    assert "notes.txt still holds" in " ".join(erase(survey, find_rater(survey, "leaves-2")))
    assert admit(survey, {"rater": leaver.rater.token}) is None
    assert finished(survey, clock, "new-3").rater.name == "R003"
    summary = results_of(survey).summary
    assert (summary["n_votes"], summary["progress"]["erased"]) == (6, 1)
    # Reading a database's files takes this process's locks off them, so nothing is written after that.
    assert holding(survey.folder, "stays-1") and not holding(survey.folder, "leaves-2") + holding(
        survey.folder, "Zanzibar"
    )
    if url:
        engine = database.connect(survey.folder, url)
        with engine.connect() as connection:
            connection.execute(sa.text("CHECKPOINT"))
            files = "SELECT pg_read_binary_file(pg_relation_filepath(name)) FROM unnest(:names) AS name"
            names = [
                "survey_raters",
                "survey_steps",
                "survey_exclusions",
                "survey_raters_survey_participant_key",
            ]
            content = b"".join(
                connection.scalars(
                    sa.text(files.replace(":names", "CAST(:names AS regclass[])")), {"names": names}
                )
            )
        engine.dispose()
        assert b"stays-1" in content and b"leaves-2" not in content


def test_the_report_and_a_shareable_export_hold_no_id(make_survey, clock, tmp_path):
    survey = make_survey(comment=True, **SHORT)
    rater = Sitting(survey, clock, {"workerId": "A3X9QZ"}).go_to("comment")
    rater.answer(lambda *_: ["Too quiet, says A3X9QZ"])
    export_results(results_of(survey), tmp_path / "own")
    export_results(results_of(survey), tmp_path / "shared", to_share=True)
    assert (
        holding(tmp_path / "own", "A3X9QZ") == holding(tmp_path / "own", rater.rater.code) == ["raters.csv"]
    )
    assert "report.html" in holding(tmp_path / "own", "Too quiet, says [id]")
    assert not any(
        holding(tmp_path / "shared", text) for text in ("A3X9QZ", rater.rater.code, "Too quiet", "2027-")
    )
    with pytest.raises(UserError, match="not for sharing"):
        export_results(results_of(survey), tmp_path / "own", overwrite=True, to_share=True)


def test_payments(make_survey, clock, eegspeech):
    survey = make_survey(**SHORT)
    finished(survey, clock, "good")
    exclude(survey, finished(survey, clock, "doubtful").rater, "used loudspeakers")
    Sitting(survey, clock, {"PROLIFIC_PID": "left"}).go_to("test")
    invite(survey.folder, 1, "https://example.org")
    rows = csv.DictReader(eegspeech("survey", "payments", survey.folder).stdout.splitlines())
    assert {row["participant"]: row["payment"] for row in rows} == {
        "good": "approve",
        "doubtful": "review",
        "left": "review",
    }
    assert eegspeech("survey", "payments", survey.folder, "--approved").stdout == "good\n"


def test_several_surveys_keep_their_raters_apart_and_count_a_person_once(make_survey, clock):
    first, second, empty = (make_survey(**SHORT | {"trials": 24}) for _ in range(3))
    for survey, participant in ((first, "a"), (first, "b"), (second, "c"), (second, "a")):
        finished(survey, clock, participant)
    results = survey_results([first.folder, second.folder, empty.folder])
    assert results.tables["raters"]["rater"].tolist() == [
        "survey0/R001",
        "survey0/R002",
        "survey1/R001",
        "survey1/R002",
    ]
    assert (results.summary["n_votes"], results.summary["conditions"]["decoded"]["n_raters"]) == (96, 3)
    for other, words in ((first, "same survey"), (make_survey(method="ab"), "cannot be pooled")):
        with pytest.raises(UserError, match=words):
            survey_results([first.folder, other.folder])


@pytest.mark.parametrize("name", ["", "votes.sqlite"])
def test_a_server_stores_nothing_while_its_folder_or_votes_are_away(name, make_survey, clock, tmp_path):
    made = make_survey(**SHORT)
    made.store.close()
    source = Served(made.folder, None, None)
    survey = source.current()
    rater = Sitting(survey, clock).go_to("test")
    (made.folder / name).rename(tmp_path / "away")
    assert not source.holds(survey)
    with pytest.raises(UserError):
        source.current()
    (tmp_path / "away").rename(made.folder / name)
    rater.survey = source.current()
    rater.go_to("done")
    assert source.holds(rater.survey) and survey_results(made.folder).summary["n_votes"] == 3
    source.latest.store.close()


def test_a_server_follows_its_folder_when_a_copy_takes_its_place(make_survey, clock, tmp_path):
    made = make_survey(**SHORT)
    made.store.close()
    source = Served(made.folder, None, None)
    rater = Sitting(source.current(), clock).go_to("test")
    shutil.copytree(made.folder.rename(tmp_path / "old"), made.folder)
    rater.survey = source.current()
    rater.go_to("done", honest_replies)
    assert survey_results(made.folder).summary["n_votes"] == 3
    source.latest.store.close()


def test_a_server_follows_its_folder_to_postgresql_and_a_second_does_not_disturb_it(
    make_survey, clock, postgresql
):
    made = make_survey(**SHORT)
    first = Served(made.folder, None, None)
    second = Served(made.folder, postgresql, None)
    assert not first.holds(first.latest)
    Sitting(survey := first.current(), clock).go_to("done")
    assert (
        second.current() and first.current() is survey and survey_results(made.folder).summary["n_votes"] == 3
    )
    for source in (first, second):
        source.latest.store.close()
