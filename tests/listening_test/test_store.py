"""The store's promises, on SQLite and on a real PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from listening_test.analysis.results import survey_results
from listening_test.rating.admission import admit, invite
from listening_test.rating.sitting import advance
from listening_test.survey import Survey
from studyio.errors import UserError
from tests.listening_test.conftest import free_port
from tests.listening_test.listener import Sitting

SHORT = {"method": "mos", "trials": 6, "training_trials": 0, "check_every": 0, "headphone_check": "off"}


@pytest.fixture
def servers(make_survey, url):
    """One survey opened twice, as by two servers: they share only the database."""
    first = make_survey(database_url=url, **SHORT)
    with Survey.open(first.folder, url) as second:
        yield first, second


def test_an_answer_sent_many_times_at_once_is_stored_once(servers, clock):
    rater = Sitting(servers[0], clock).go_to("test")
    position = rater.steps[-1].position

    def send(number):
        return advance(servers[number % 2], rater.rater, rater.report([number % 5]))[1]

    with ThreadPoolExecutor(8) as pool:
        seen = list(pool.map(send, range(24)))
    assert {len(steps) for steps in seen} == {position + 2}
    assert len({(steps[-1].key, steps[position].answer["score"]) for steps in seen}) == 1


def test_raters_on_two_servers_lose_nothing_and_cover_the_clips_evenly(servers, clock, url):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: Sitting(servers[number % 2], clock).go_to("done"), range(8)))
    summary = survey_results(servers[0].folder, url).summary
    assert (summary["n_votes"], summary["progress"]["finished"]) == (48, 8)
    fewest, most = summary["progress"]["answers_per_trial"]
    assert 1 <= fewest <= most <= 3


def test_a_participant_who_consents_twice_at_once_is_one_rater(servers, clock):
    tabs = [Sitting(servers[number % 2], clock, {"PROLIFIC_PID": "五'; --"}) for number in range(12)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(Sitting.answer, tabs))
    assert [rater.participant for rater in {tab.rater for tab in tabs}] == ["五'; --"]


def test_the_cap_holds_when_many_consent_at_once(make_survey, url, clock):
    first = make_survey(database_url=url, max_raters=3, **SHORT)
    with Survey.open(first.folder, url) as second, ThreadPoolExecutor(6) as pool:
        visitors = [Sitting(survey, clock) for survey in (first, second) * 5]
        list(pool.map(Sitting.answer, visitors))
    assert sorted(visitor.screen["view"] for visitor in visitors) == ["closed"] * 7 + ["volume"] * 3


def test_a_stored_answer_cannot_be_changed(servers, clock):
    rater = Sitting(servers[0], clock).go_to("done")
    vote = rater.steps[-2]
    with servers[1].store.writing() as records:
        records.update_step(replace(vote, answer={"score": -1}))
        assert records.steps(key=vote.key) == [vote]


def test_a_failed_write_leaves_nothing(servers):
    with pytest.raises(KeyboardInterrupt), servers[0].store.writing() as records:
        records.add_rater("half")
        raise KeyboardInterrupt
    with servers[1].store.reading() as records:
        assert records.raters() == []


def test_surveys_that_share_a_database_stay_apart(make_survey, url, clock):
    first, second = (make_survey(database_url=url, **SHORT) for _ in range(2))
    rater = Sitting(first, clock).go_to("done")
    assert admit(second, {"rater": rater.rater.token}) is None
    assert survey_results(second.folder, url).summary["n_votes"] == 0


def test_any_typed_text_can_be_stored(make_survey, url, clock):
    survey = make_survey(database_url=url, **SHORT | {"method": "transcription"})
    rater = Sitting(survey, clock).go_to("test")
    rater.answer(lambda *_: ["脑电\x00 \ud800🙂\n'); drop table survey_steps"])
    assert (
        survey_results(survey.folder, url).tables["votes"]["typed"][0]
        == "脑电 🙂 '); drop table survey_steps"
    )


def test_the_folder_remembers_postgresql_without_its_password(make_survey, postgresql):
    folder = make_survey(database_url=postgresql, **SHORT).folder
    invite(folder, 3, "https://listen.example.org", postgresql)
    assert "unused-password" not in (folder / "database.txt").read_text()
    assert survey_results(folder).summary["progress"]["waiting"] == 3
    assert not (folder / "votes.sqlite").exists()


def test_an_unusable_database_is_one_clear_error(make_survey):
    survey, other = make_survey(**SHORT), make_survey(**SHORT)
    with pytest.raises(UserError, match="cannot be opened") as caught:
        Survey.open(survey.folder, f"postgresql://lab:hidden@127.0.0.1:{free_port()}/votes")
    assert "hidden" not in str(caught.value)
    with pytest.raises(UserError, match="must be a URL such as"):
        Survey.open(survey.folder, "votes.db")
    survey.store.close()
    other.store.close()
    (other.folder / "votes.sqlite").replace(survey.folder / "votes.sqlite")
    with pytest.raises(UserError, match="votes of another survey"):
        Survey.open(survey.folder)
    (survey.folder / "votes.sqlite").write_text("not a database" * 100)
    with pytest.raises(UserError, match="cannot be opened"):
        Survey.open(survey.folder)
