"""Each method from consent to the completion code, in Chromium, through a reload and a server kill."""

import json

import pytest
from playwright.sync_api import expect

from listening_test.analysis.results import results_of
from listening_test.settings import Method
from tests.listening_test.listener import MARKS, MOS, MUSHRA
from tests.listening_test.visitor import DESKTOP, PHONE, Visitor


def listen_together(visitors):
    for slot in range(max(visitor.players.count() for visitor in visitors)):
        for visitor in visitors:
            visitor.play(slot)
        for visitor in visitors:
            visitor.wait_until_heard(slot)


def answer_while_the_server_is_down(visitors, server, name):
    server.kill()
    for visitor in visitors:
        visitor.submit()
    for visitor in visitors:
        expect(visitor.page.locator(".lt-offline")).to_be_visible()
        visitor.look(f"{name}-offline")
    server.start()


@pytest.mark.parametrize("method", list(Method))
def test_from_consent_to_code(method, make_survey, serve, browser, eegspeech):
    is_fullest = method is Method.WORD_CHOICE_MOS
    survey = make_survey(
        method=method,
        trials=2,
        training_trials=1,
        break_every=2,
        headphone_check="exclude" if is_fullest else "off",
        headphone_rounds=1,
        scale="xiong" if is_fullest else "standard",
    )
    server = serve(survey.folder)
    visitors = [Visitor(browser, server, device) for device in (DESKTOP, PHONE)]
    if is_fullest:
        visitors[1].page.get_by_role("button", name="中文").tap()
        expect(visitors[1].root).to_contain_text("欢迎")

    assert visitors[0].view == "consent" and visitors[0].page.url == server.url
    views = []
    while (view := visitors[0].view) != "done":
        views.append(view)
        n_trials = views.count("trial") + views.count("mushra")
        is_trial = view in ("trial", "mushra")
        if is_trial and n_trials == 2:
            for visitor in visitors:
                key = visitor.key
                visitor.page.reload()
                assert visitor.key == key
        for visitor in visitors:
            assert visitor.view == view
            if is_trial:
                expect(visitor.fields.first.locator("input").first).to_be_disabled()
                expect(visitor.next).to_be_disabled()
                expect(visitor.page.get_by_role("heading", level=1)).to_have_count(1)
        listen_together(visitors)
        for visitor in visitors:
            visitor.fill_in()
            if views.count(view) == 1 and (is_trial or is_fullest):
                visitor.look(f"{method}-{view}")
        if (
            is_trial
            and n_trials == 3
            and method in (Method.WORD_CHOICE_MOS, Method.TRANSCRIPTION, Method.MUSHRA)
        ):
            answer_while_the_server_is_down(visitors, server, method)
        else:
            for visitor in visitors:
                visitor.submit()
        for visitor in visitors:
            visitor.wait_for_next_page()

    opening = ["consent", "volume", *["headphones"] * is_fullest, "instructions"]
    assert views[: len(opening)] == opening and views[len(opening) + 1] == "ready"
    assert ("break" in views) == (method is not Method.MUSHRA)
    results = results_of(survey)
    codes = {visitor.page.locator(".lt-code code").text_content() for visitor in visitors}
    assert codes == set(results.tables["raters"]["completion_code"]) and len(codes) == 2
    assert results.summary["excluded_raters"] == []
    votes = results.tables["votes"]
    assert len(votes) == (20 if method is Method.MUSHRA else 4)
    if method is Method.CMOS:
        is_better = votes["condition"].map(MOS) > votes["against"].map(MOS)
        assert (votes["score"] > 0).tolist() == is_better.tolist() and votes["score"].all()
    elif "score" in votes:
        assert votes["score"].tolist() == votes["condition"].map(MOS if method.has_scale else MUSHRA).tolist()
    if method is Method.ABX:
        assert votes["correct"].all()
    elif "correct" in votes:
        assert votes["correct"].tolist() == (votes["condition"] != "mismatched_eeg").tolist()
    if "typed" in votes:
        assert (votes["word_errors"] == 0).tolist() == (votes["condition"] != "mismatched_eeg").tolist()
    if "preference" in votes:
        is_better = votes["condition"].map(MOS) > votes["against"].map(MOS)
        assert votes["preference"].tolist() == is_better.tolist()

    for visitor in visitors:
        if is_fullest:
            visitor.look(f"{method}-done")
        assert visitor.errors == []
        assert all(url.startswith((server.url, "blob:", "data:")) for url in visitor.urls)
        traffic = b"".join(visitor.received) + " ".join(visitor.urls).encode()
        assert b"sound/" in traffic
        for secret in (*(set(MARKS) - {"reference"}), "anchor_", "sub01", "sub02", ".flac", "expected"):
            assert secret.encode() not in traffic
    if is_fullest:
        shown = json.loads(eegspeech("survey", "results", survey.folder, "--json").stdout)
        assert shown["n_votes_kept"] == 4 and shown["progress"]["finished"] == 2 and shown["simulated"]
        assert {name: one["mean"] for name, one in shown["conditions"].items()}.items() <= MOS.items()
