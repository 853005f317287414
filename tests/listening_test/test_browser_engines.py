"""One survey in the two other browser engines, with real clicks and a real sound server."""

import pytest

from listening_test.analysis.results import results_of
from tests.listening_test.listener import MOS, honest_replies
from tests.listening_test.other_browsers import eventually, firefox, webkit
from tests.listening_test.visitor import READ_QUESTIONS
from tests.paradigms.conftest import _sound_server, _x_server, display, loop_back, no_sound_card  # noqa: F401

SHORT = {"method": "dmos", "trials": 2, "training_trials": 0, "check_every": 0, "headphone_rounds": 1}
_CENTRE = """(node => {{
  if (!node || node.matches(':disabled, [aria-disabled=true]')) return null;
  node.scrollIntoView({{block: 'center'}});
  const box = node.getBoundingClientRect();
  return [box.x + box.width / 2, box.y + box.height / 2];
}})({})"""


def every(selector):
    return f"[...document.querySelectorAll('{selector}')]"


def click(browser, node):
    browser.click(*eventually(lambda: browser.run(_CENTRE.format(node)), node))


def page_after(browser, key):
    def attempt():
        page = browser.run(f"{every('.lt')}.map(({{dataset}}) => ({{...dataset}}))[0]")
        return page and page["key"] != key and page

    return eventually(attempt, "the next page")


def answer(browser, server, page):
    slots = range(browser.run(f"{every('.lt-play')}.length"))
    for slot in slots:
        click(browser, f"{every('.lt-play')}[{slot}]")
        eventually(lambda slot=slot: browser.run(f"{every('.lt-heard')}.length") > slot, "the clip's end")
    questions = browser.run(f"({READ_QUESTIONS})({every('.lt fieldset')})")
    sounds = [server.get(f"sound/{page['key']}/{slot}") for slot in slots]
    for index, reply in enumerate(honest_replies(page | {"questions": questions}, sounds)):
        click(browser, f"{every('.lt fieldset')}[{index}].querySelectorAll('input')[{reply}]")
    click(browser, f"{every('.lt-next')}[0]")
    return page_after(browser, page["key"])


@pytest.mark.usefixtures("display", "loop_back")
@pytest.mark.parametrize("engine", [firefox, webkit])
def test_from_consent_to_code(engine, make_survey, serve, tmp_path):
    survey = make_survey(**SHORT)
    server = serve(survey.folder)
    with engine(server.url, tmp_path / "profile") as browser:
        page = page_after(browser, None)
        while page["view"] != "done":
            page = answer(browser, server, page)
        sounds = browser.run(
            "performance.getEntriesByType('resource').map(one => one.name).filter(url => url.includes('/sound/'))"
        )
    votes = results_of(survey).tables["votes"]
    assert len(votes) == 2 and votes["score"].tolist() == votes["condition"].map(MOS).tolist()
    assert sounds and all(url.endswith("format=flac") for url in sounds)


@pytest.mark.usefixtures("no_sound_card")
def test_firefox_without_a_sound_device_says_so(make_survey, serve, tmp_path):
    server = serve(make_survey(**SHORT).folder)
    with firefox(server.url, tmp_path / "profile") as browser:
        assert answer(browser, server, page_after(browser, None))["view"] == "volume"
        click(browser, f"{every('.lt-play')}[0]")
        eventually(lambda: "no sound device" in browser.run("document.body.innerText"), "the warning")
