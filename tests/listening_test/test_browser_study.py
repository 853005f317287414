"""A paid study in Chromium, as its owner runs it from the command line."""

import json

from playwright.sync_api import expect

from listening_test.analysis.results import survey_results
from studyio.audio import write_audio
from tests.listening_test.listener import RATE, sound_of
from tests.listening_test.visitor import PHONE, Visitor

SETTINGS = """
training_trials = 0
check_every = 0
headphone_check = "off"
access = "participant"
max_raters = 2
comment = true
questionnaire = ["age", "native_language", "hearing", "device"]
information_url = "https://example.org/sheet"
declined_url = "https://example.org/declined"
turned_away_url = "https://example.org/out"
screening.min_age = 18
questions = [{name = "place", text = "Where are you?"}]
"""


def begin(visitor, age="34"):
    visitor.answer()
    page = visitor.page
    page.get_by_label("How old").press_sequentially(age)
    page.get_by_label("native language").select_option("German – Deutsch")
    for answer in ("Normal", "Earphones"):
        page.get_by_role("radio", name=answer).click()
    visitor.look("questionnaire")
    visitor.submit()
    visitor.wait_for_next_page()
    return visitor


def finish(visitor):
    while visitor.view != "done":
        if visitor.view == "comment":
            visitor.look("comment")
        visitor.answer()


def test_from_preview_to_an_erased_rater(eegspeech, serve, browser, tmp_path):
    clips, folder = tmp_path / "clips", tmp_path / "survey"
    write_audio(clips / "reference/a.wav", sound_of("apple", "reference"), RATE)
    write_audio(clips / "decoded/a.wav", sound_of("apple", "mismatched_eeg"), RATE)
    (tmp_path / "s.toml").write_text(SETTINGS)
    eegspeech("survey", "create", clips, "--out", folder, "--settings", tmp_path / "s.toml")

    files = set(folder.rglob("*"))
    owner = begin(Visitor(browser, preview := serve(folder, command="preview")))
    finish(owner)
    expect(owner.root).to_contain_text("Preview: no answer is kept")
    preview.kill()
    assert set(folder.rglob("*")) == files

    server = serve(folder)

    def arrives(participant, *device):
        return Visitor(browser, server, *device, query=f"?PROLIFIC_PID={participant}")

    unwilling = arrives("declines-0", PHONE)
    expect(unwilling.page.get_by_role("link", name="information sheet")).to_be_visible()
    unwilling.look("consent")
    unwilling.page.get_by_role("button", name="I do not agree").tap()
    expect(unwilling.root.get_by_role("link")).to_have_attribute("href", "https://example.org/declined")
    unwilling.look("declined")
    minor = begin(arrives("minor-1", PHONE), age="16")
    expect(minor.root.get_by_role("link")).to_have_attribute("href", "https://example.org/out")
    minor.look("turned-away")

    finish(begin(arrives("pilot-2")))
    write_audio(clips / "decoded/a.wav", sound_of("apple", "decoded"), RATE)
    assert "Replaced: 1" in eegspeech("survey", "update", folder, clips, "--replace").stderr
    under_way = begin(arrives("withdraws-3"))
    late = arrives("late-4")
    expect(late.root).to_contain_text("This test is closed")
    late.look("closed")
    eegspeech("survey", "update", folder, "--set", "max_raters=5")
    late.page.reload()
    expect(late.root).to_contain_text("Welcome")
    eegspeech("survey", "close", folder)
    late.answer()
    assert late.view == "closed"
    finish(under_way)

    eegspeech("survey", "exclude", folder, "pilot-2", "--reason", "the pilot")
    summary = json.loads(eegspeech("survey", "results", folder, "--json").stdout)
    assert {name: one["mean"] for name, one in summary["conditions"].items()} == {
        "reference": 5,
        "decoded": 3,
    }
    assert (
        "R003 (withdraws-3, 2 trials)" in eegspeech("survey", "erase", folder, "withdraws-3", code=2).stderr
    )
    eegspeech("survey", "erase", folder, "withdraws-3", "--yes")
    content = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert b"pilot-2" in content and not any(
        name in content for name in (b"withdraws-3", b"declines-0", b"late-4")
    )


def test_no_answer_is_lost_when_the_served_folder_is_overwritten_or_moved(
    make_survey, run_folder, eegspeech, serve, browser
):
    survey = make_survey(method="ab")
    survey.store.close()
    visitor = Visitor(browser, serve(survey.folder))
    expect(visitor.root).to_contain_text("Welcome")
    settings = ["trials=2", "training_trials=0", "check_every=0", "headphone_check=off", "method=mos"]
    eegspeech(
        "survey",
        "create",
        run_folder,
        "--out",
        survey.folder,
        "--overwrite",
        *(f"--set={one}" for one in settings),
    )
    while visitor.view != "trial":
        visitor.answer()
    visitor.listen()
    visitor.fill_in()
    away = survey.folder.rename(survey.folder.with_name("away"))
    visitor.submit()
    newcomer = Visitor(browser, visitor.server)
    expect(newcomer.root).to_contain_text("The test is paused")
    newcomer.look("paused")
    assert visitor.key == visitor.submitted
    away.rename(survey.folder)
    visitor.wait_for_next_page()
    finish(visitor)
    expect(newcomer.root).to_contain_text("Welcome")
    assert survey_results(survey.folder).summary["n_votes"] == 2
