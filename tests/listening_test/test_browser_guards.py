"""In Chromium: replay limits, gapless switching, resuming, and what a rater must not reach."""

import numpy as np
import psutil
from playwright.sync_api import expect

from listening_test.analysis.results import results_of
from listening_test.design import read_secret
from listening_test.rating.admission import invite
from studyio.audio import write_audio
from tests.listening_test.listener import RATE, Sitting, sound_of
from tests.listening_test.visitor import PHONE, Visitor

PLAIN = {"training_trials": 0, "check_every": 0, "headphone_check": "off"}

# Keeps a copy of all that is sent to the loudspeaker.
TAP_THE_OUTPUT = """
const connect = AudioNode.prototype.connect;
window.output = [];
let tap;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) connect.call(this, tap);
  return connect.call(this, target);
};
const Context = AudioContext;
window.AudioContext = class extends Context {
  constructor() {
    super({sampleRate: 24000});
    const code = `registerProcessor("tap", class extends AudioWorkletProcessor {
      process([input]) { this.port.postMessage([...(input[0] ?? [])]); return true; } })`;
    this.audioWorklet.addModule(URL.createObjectURL(new Blob([code], {type: "text/javascript"}))).then(() => {
      tap = new AudioWorkletNode(this, "tap", {numberOfOutputs: 0});
      tap.port.onmessage = ({data}) => window.output.push(...data);
      window.isTapped = true;
    });
  }
};
"""


def at_first_trial(survey, clock):
    return f"?rater={Sitting(survey, clock).go_to('test').rater.token}"


def test_replays_are_limited_and_counted_through_a_reload(make_survey, serve, browser, clock, tmp_path):
    for name in "ab":
        write_audio(tmp_path / "clips" / f"{name}.wav", sound_of("apple", "decoded", seconds=1.5), RATE)
    survey = make_survey(tmp_path / "clips", max_plays=2, **PLAIN)
    visitor = Visitor(browser, serve(survey.folder), query=at_first_trial(survey, clock))
    expect(visitor.players).to_be_enabled()
    is_closed_while_playing = """async () => {
      document.querySelector('.lt-play').click();
      await new Promise(resume => setTimeout(resume));
      return document.querySelector('.lt-playing') && document.querySelector('.lt fieldset').disabled; }"""
    assert visitor.page.evaluate(is_closed_while_playing)
    visitor.page.reload()
    expect(visitor.players).to_contain_text("Plays left: 1")
    visitor.play(0)
    expect(visitor.players).to_contain_text("Plays left: 0")
    visitor.wait_until_heard(0)
    visitor.page.evaluate("localStorage.clear()")
    visitor.fill_in()
    expect(visitor.players).to_be_disabled()
    visitor.submitted = visitor.key
    visitor.page.evaluate("const next = document.querySelector('.lt-next'); next.click(); next.click()")
    visitor.wait_for_next_page()
    assert results_of(survey).tables["votes"]["plays"].tolist() == [2]


def test_mushra_switches_in_place_without_a_gap_and_loops(make_survey, serve, browser, clock, tmp_path):
    tone = np.sin(2 * np.pi * 440 * np.arange(RATE // 2) / RATE)
    for name in ("ref", "copy"):
        write_audio(tmp_path / "clips" / "item" / f"{name}.wav", 0.1 * tone, RATE)
    survey = make_survey(tmp_path / "clips", method="mushra", anchors_hz=[], **PLAIN)
    query = at_first_trial(survey, clock)
    visitor = Visitor(browser, serve(survey.folder), query=query, init_script=TAP_THE_OUTPUT)
    visitor.page.wait_for_function("window.isTapped")
    visitor.listen()
    expect(visitor.fields.last.locator("input")).to_be_enabled()
    expect(visitor.next).to_be_disabled()  # Untouched sliders are no votes.
    for slot in (0, 1, 2, 1):
        visitor.play(slot)
    heard = np.array(visitor.page.evaluate("window.output"))
    # All versions are the same sound, so perfect switching leaves one unbroken loop of it.
    loops = np.trim_zeros(heard, "f")[RATE // 4 :]
    assert len(loops) > RATE
    assert np.abs(loops[RATE // 2 :] - loops[: -RATE // 2]).max() < 0.02 * np.abs(loops).max()

    expect(visitor.fields.last.locator("input")).to_be_disabled()
    visitor.page.keyboard.press("End")
    expect(visitor.page.get_by_role("slider", name="Version A")).to_have_attribute(
        "aria-valuetext", "100, Excellent"
    )
    visitor.page.reload()
    expect(visitor.page.locator(".lt output")).to_have_text(["100", "–"])
    visitor.play(1)
    expect(visitor.fields.first.locator("input")).to_be_enabled()


def test_digits_answer_the_headphone_rounds_in_order_after_all_were_played(
    make_survey, serve, browser, clock
):
    survey = make_survey(method="mos", headphone_rounds=2)
    rater = Sitting(survey, clock).go_to("headphones")
    visitor = Visitor(browser, serve(survey.folder), query=f"?rater={rater.rater.token}")
    assert visitor.view == "headphones"
    visitor.listen()
    visitor.page.keyboard.type("13")
    assert visitor.page.locator(".lt-option:has(:checked) .lt-number").all_text_contents() == ["1", "3"]


def test_an_answer_given_offline_outlives_the_tab(make_survey, serve, browser):
    survey = make_survey(method="mos", **PLAIN)
    server = serve(survey.folder)
    visitor = Visitor(browser, server, PHONE)
    for _ in ("consent", "volume", "instructions"):
        visitor.answer()
    visitor.listen()
    visitor.fill_in()
    server.kill()
    visitor.submit()
    visitor.page.goto("about:blank")
    server.start()
    visitor.page.goto(server.url)
    visitor.page.get_by_role("link", name="Carry on").tap()
    expect(visitor.root).to_contain_text("Trial 2 of 24")
    summary = results_of(survey).summary
    assert (summary["n_votes"], summary["progress"]["started"]) == (1, 1)


def test_only_the_owner_sees_answers_and_sees_them_as_text(make_survey, serve, browser, clock, eegspeech):
    markup = "<img src=x onerror=window.ran=1><b>bold</b> **star** $x$"
    wording = {"en": {"consent": markup}}
    survey = make_survey(method="transcription", access="invitation", trials=2, wording=wording, **PLAIN)
    server = serve(survey.folder)
    first, second = (link.removeprefix(server.url) for _, link in invite(survey.folder, 2, server.url))
    writer = Sitting(survey, clock, {"rater": first.removeprefix("?rater=")}).go_to("test")
    writer.answer(lambda *_: [markup + " zebra"])
    writer.answer(lambda *_: ["=1+1"])

    visitor = Visitor(browser, server, query=second)
    page = visitor.page
    expect(visitor.root).to_contain_text(markup)
    for query in ("", "?rater=R001", "?participant=R001"):
        page.goto(server.url + query)
        expect(visitor.root).to_contain_text("This link does not open the test")
    page.goto(f"{server.url}{second}&owner=1")
    for guess in ("", second.removeprefix("?rater=") + "密"):
        page.get_by_role("textbox").fill(guess)
        page.get_by_role("button", name="Open").click()
        expect(page.get_by_text("That is not the secret")).to_be_visible()
    traffic = b"".join(visitor.received)
    assert all(
        text.encode() not in traffic for text in ("zebra", writer.rater.code, read_secret(survey.folder))
    )
    for name in ("survey.json", "owner-secret.txt", "votes.sqlite", "audio/00000.flac"):
        reply = page.request.get(server.url + name)
        assert reply.status == 404 or reply.body() == server.get("no-such-page")

    page.get_by_role("textbox").fill(read_secret(survey.folder))
    page.get_by_role("button", name="Open").click()
    expect(page.get_by_role("cell", name=markup + " zebra")).to_be_visible()
    expect(page.get_by_role("cell", name="=1+1")).to_be_visible()
    expect(page.get_by_role("img", name="Word error rate by condition")).to_be_visible()
    assert page.evaluate("window.ran") is None
    with page.expect_download() as download:
        page.get_by_role("button", name="votes.csv").click()
    assert ",'=1+1," in download.value.path().read_text(encoding="utf-8")
    assert "in use" in eegspeech("survey", "serve", survey.folder, "--port", server.port, code=2).stderr
    assert {one.laddr.ip for one in psutil.Process(server.process.pid).net_connections()} == {"127.0.0.1"}
