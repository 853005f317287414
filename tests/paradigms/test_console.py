"""The console's page in Chromium, with the real window, LSL and the loop-back."""

import base64
import io
import os
import re
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from PIL import Image, ImageGrab
from playwright.sync_api import expect, sync_playwright

from benchmarks.chromium import PROGRAM, launch
from benchmarks.console_operator import PATIENCE_MS, button, console, open_page, sees, stops
from paradigms.remote.client import find_run
from paradigms.remote.messages import Command
from studyio.participants import read_participants
from studyio.study import Study
from tests.paradigms.conftest import wait_until
from tests.paradigms.test_console_routes import ask

pytestmark = pytest.mark.skipif(not PROGRAM, reason="chromium is not installed")
NOTE = '=HYPERLINK("x") <img src=x onerror=alert(1)> 咳嗽'
PROMPTS = ["<b>Open</b> it.", "Seven birds.", "=1+1"]
# Each trial waits for a key, so that a slow computer changes nothing.
PROTOCOL = """
format_version = 1
prompts.texts = {prompts}
order = {{ gap_s = 0.3, shuffle = false }}
eeg.sfreq = 250
devices.voice_check = {voice_check}
phases.listen.condition = "listen"
phases.say = {{ condition = "{condition}", show = "{show}", shape = "triangle", until = "key", duration_s = 600 }}
screen.shapes = true
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "study"
    if run := find_run(tmp_path / "study"):  # It outlives its console, and so would outlive a failed test.
        run.obey(Command(action="stop"))
        wait_until(run.has_ended)


@pytest.fixture
def playwright():
    with sync_playwright() as driver:
        yield driver


def is_usable(page):
    """By axe's rules, and with every button in sight."""
    found = Axe().run(page, options={"resultTypes": ["violations"], "iframes": False})
    assert not found.violations_count, found.generate_report()
    assert page.evaluate(
        "() => { const { scrollWidth, scrollHeight } = document.documentElement; return [scrollWidth, scrollHeight] }"
    ) == [1366, 768]


def shows(page, trial, view):
    sees(page, "#trial", f"Trial {trial} of")
    expect(page.locator("#subject-screen")).to_have_attribute("alt", view, timeout=PATIENCE_MS)
    expect(button(page, "Go on")).to_be_enabled(timeout=PATIENCE_MS)


def attempts(run):
    return [(event.trial, event.status) for event in run.events() if event.trial_type == "listen"]


def overlap_with_the_window(page):
    """Of what is bright in the page's picture and on the X screen."""
    drawn = page.evaluate(
        """async () => {
          const image = document.getElementById("subject-screen"), canvas = document.createElement("canvas");
          await image.decode();
          [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
          canvas.getContext("2d").drawImage(image, 0, 0);
          return canvas.toDataURL().split(",")[1];
        }"""
    )
    pictures = Image.open(io.BytesIO(base64.b64decode(drawn))), ImageGrab.grab(xdisplay=os.environ["DISPLAY"])
    ours, real = (np.asarray(picture.convert("L")) > 150 for picture in pictures)
    return (ours & real).sum() / (ours | real).sum()


def test_from_an_empty_study_to_the_report_by_clicks(
    study, playwright, display, loop_back, amplifier, assert_valid_bids
):
    amp = amplifier(sfreq=250)
    settings = {"prompts": PROMPTS, "voice_check": "false", "condition": "speak", "show": "circle"}
    (study.parent / "ours.toml").write_text(PROTOCOL.format(**settings))
    with console("--study", study, "--set", f"eeg.stream={amp.name}") as (_, address):
        page, asked, errors = open_page(launch(playwright), address), [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", errors.append)
        page.reload()
        sees(page, "#empty-study", "Nobody")
        button(page, "New participant").click()
        sees(page, "#code-hint", "next free code is 01")
        page.get_by_label("Age").first.fill("24")
        page.get_by_label("Consent to").select_option("sharing")
        is_usable(page)
        button(page, "Next: the protocol").click()

        page.get_by_role("radio", name="ours.toml").check()
        sees(page, "#length", "3 trials in 1 block. Up to 30 min")
        sees(page, "#sounds", PROMPTS[0])
        assert page.locator("audio").first.evaluate("audio => audio.play().then(() => audio.duration)") > 0.5
        is_usable(page)
        button(page, "Next: the rig").click()
        sees(page, "#rig-verdict", "The rig can run")
        sees(page, "#checks", "eegspeech calibrate --only level")
        sees(page, "#calibration", "never measured")
        is_usable(page)
        button(page, "Next: the cap").click()
        sees(page, "#summary", "31 of 31 channels are good")
        sees(page, "#sound", "Silent")
        is_usable(page)
        button(page, "Start the run").click()

        sees(page, "#run-state", "space bar")
        assert not page.locator("audio").count()
        assert (
            ask(address, "/preview.wav", subject="01", session="01", protocol="ours.toml", sound=0)[0] == 400
        )
        wait_until(lambda: page.get_attribute("#subject-screen", "alt"))
        assert overlap_with_the_window(page) > 0.9
        button(page, "Go on").click()
        shows(page, 1, "A triangle")
        sees(page, "#prompt", PROMPTS[0])
        assert overlap_with_the_window(page) > 0.9
        button(page, "Repeat trial 1").click()
        sees(page, "#spoken", "1 (repeated)")
        shows(page, 1, "A triangle")
        page.get_by_role("textbox", name="Note").fill(NOTE)
        button(page, "Add note").click()
        sees(page, "#messages", NOTE)
        button(page, "Go on").click()

        shows(page, 2, "A triangle")
        button(page, "Pause").click()
        sees(page, "#run-state", "Paused")
        page.reload()
        button(page, "Resume").click()
        shows(page, 2, "A triangle")
        amp.sending = False
        sees(page, "#alarm", "The amplifier sends no samples")
        sees(page, "#run-state", "until the samples are back")
        is_usable(page)
        amp.sending = True
        button(page, "Resume").click()
        for trial in (2, 3):
            shows(page, trial, "A triangle")
            button(page, "Go on").click()

        sees(page, "#outcome", "3 of 3 trials are done")
        expect(page.frame_locator("#report").locator("body")).to_contain_text(
            re.compile(r"The EEG has \d+ gap"), timeout=PATIENCE_MS
        )
        sees(page, "#response-text", "3 trials; 31 good channels")
        is_usable(page)
        button(page, "Done").click()
        sees(page, "#sessions", "✔ Done")
        is_usable(page)
        button(page, "New participant").click()
        sees(page, "#code-hint", "next free code is 02")
        page.get_by_label("Code", exact=True).fill("1")
        sees(page, "#taken", "The code 01 is in use (ours)")
        button(page, "Next: the protocol").click()
        sees(page, "#error", "Nothing was stored")

    assert not errors
    assert {re.sub("^blob:", "", url).split("/")[2] for url in asked} == {address.split("/")[2]}
    (run,) = Study(study).recordings()
    assert attempts(run) == [
        (1, "repeated"),
        (1, "ok"),
        (2, "incomplete"),
        (2, "incomplete"),
        (2, "ok"),
        (3, "ok"),
    ]
    assert [event.text for event in run.events() if event.trial_type == "note"] == [NOTE]
    assert "\t=" not in run.file("events.tsv").read_text("utf-8").replace('"', "")
    assert read_participants(study) == {"01": {"age": "24", "consent": "sharing"}}
    assert_valid_bids(study)


def tabs_to(page, selector):
    for _ in range(40):
        if page.locator(selector).evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"The keyboard does not reach {selector}.")


def presses(page, selector, key="Enter"):
    expect(page.locator(selector)).to_be_enabled(timeout=PATIENCE_MS)
    tabs_to(page, selector)
    page.keyboard.press(key)


def test_a_rehearsal_by_keyboard_outlives_its_console(study, playwright, display, no_sound_card):
    settings = {
        "prompts": ["one", "two", "three"],
        "voice_check": "true",
        "condition": "imagine",
        "show": "text",
    }
    (study.parent / "ours.toml").write_text(PROTOCOL.format(**settings))
    with console("--study", study, "--simulate") as (_, address):
        page = open_page(browser := launch(playwright), address)
        sees(page, "#empty-study", "Nobody")
        presses(page, "#new-participant")
        sees(page, "#code-hint", "next free")
        presses(page, "#subject")
        presses(page, "[value='ours.toml']", "Space")
        presses(page, "nav [data-goes=cap]")
        presses(page, "[value=electrode]", "Space")
        sees(page, "#poor", "C3: noisy")
        presses(page, "#start")
        sees(page, "#question", "Not good yet: C3")
        page.keyboard.press("Escape")
        choice = {"subject": "01", "session": "01", "protocol": "ours.toml"}
        with ThreadPoolExecutor() as pool:
            answers = list(pool.map(lambda _: ask(address, "/start", choice), range(4)))
        assert Counter(status for status, _ in answers) == {200: 1, 400: 3}
        shows(page, 1, "one")
        sees(page, "#run-channels", "C3 noisy")
        browser.close()

    subprocess.run(["xdotool", "mousemove", "500", "20", "key", "space"], check=True)
    (log,) = study.glob("sourcedata/*/*/*_console.log")
    wait_until(lambda: "Trial 2/3" in log.read_text("utf-8"))

    with console("--study", study, "--simulate") as (_, address):
        page = open_page(launch(playwright), address)
        shows(page, 2, "two")
        assert ask(address, "/start", choice | {"subject": "02"}) == (
            400,
            "A run is under way. It must end first.",
        )
        sees(page, "#alarm", "Check the contact of C3")
        presses(page, "#acknowledge")
        expect(page.locator("#alarm")).to_be_hidden(timeout=PATIENCE_MS)
        for fault, words in [("microphone", "pure silence"), ("amplifier", "sends no samples")]:
            page.locator(f"[value={fault}]").check()
            sees(page, "#alarm", words)
        sees(page, "#run-state", "until the samples are back")
        for fault in ("electrode", "microphone", "amplifier"):
            page.locator(f"[value={fault}]").uncheck()
        sees(page, "#run-state", "Press Resume")
        page.keyboard.press("p")
        shows(page, 2, "two")
        # A click that comes just after its trial has ended still reaches that trial.
        assert ask(address, "/command", {"action": "bad", "trial": 1})[0] == 200
        page.keyboard.press("b")
        sees(page, "#messages", "Trial 2 is marked bad")
        page.keyboard.press("Space")
        shows(page, 3, "three")
        stops(page)
        sees(page, "#outcome", "Marked bad: trial 1, 2")
        presses(page, "#offers :text('Repeat 2 bad trials, and resume')")
        sees(page, "#summary", "31 of 31")
        presses(page, "#start")
        for trial, word in enumerate(settings["prompts"], 1):
            shows(page, trial, word)
            page.keyboard.press("Space")
        sees(page, "#outcome", "✔ 3 of 3 trials are done")
        assert not page.locator("#offers button").count()

    first, second = Study(study).recordings()
    assert attempts(first) == [(1, "bad"), (2, "incomplete"), (2, "bad"), (3, "incomplete")]
    assert attempts(second) == [(1, "ok"), (2, "ok"), (3, "ok")]
    lost, stall = (
        next(e for e in first.events() if e.trial_type == kind) for kind in ("BAD_ACQ_SKIP", "stall")
    )
    assert lost.onset < stall.onset < lost.onset + lost.duration  # Nothing was lost when the console died.
