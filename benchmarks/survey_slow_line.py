"""A rater in Chromium on a line of 1.6 Mbit/s with 150 ms of latency, beside a bare Streamlit form.

python -m benchmarks.survey_slow_line

The clips are the public MUSHRA audio. The rater hears each once, and takes a second over each answer.
"""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, Page, expect, sync_playwright

from benchmarks.chromium import launch
from benchmarks.real_data import real_data
from benchmarks.survey_load import HOST, bare_form, free_port, running
from listening_test.create import create_survey
from listening_test.settings import Method, SurveySettings

LINE = {"offline": False, "latency": 150, "downloadThroughput": 200_000, "uploadThroughput": 93_750}
THINK_S = 1.0
_IS_READY = """key =>
  document.querySelector('.lt').dataset.key != key && !document.querySelector('.lt-play[aria-disabled=true]')"""


def first_page(browser: Browser, port: int, selector: str) -> tuple[Page, float]:
    page = browser.new_context().new_page()
    page.set_default_timeout(120_000)
    session = page.context.new_cdp_session(page)
    session.send("Network.enable")
    session.send("Network.emulateNetworkConditions", LINE)
    started = time.perf_counter()
    page.goto(f"http://{HOST}:{port}/", wait_until="commit")
    page.wait_for_function(f"document.querySelector('{selector}')")
    return page, time.perf_counter() - started


def trial_waits_s(page: Page) -> list[float]:
    """From the click on Next until the trial's sounds can all be played."""
    root, players, waits_s = page.locator(".lt"), page.locator(".lt-play"), []
    while root.get_attribute("data-view") != "done":
        for slot in range(players.count()):
            players.nth(slot).click()
            expect(players.nth(slot)).to_contain_class("lt-heard", timeout=120_000)
            if slot and root.get_attribute("data-view") == "mushra":
                page.keyboard.press("End")
                time.sleep(THINK_S)
        if (inputs := page.locator(".lt input:not([type=range])")).count():
            inputs.first.click()
        time.sleep(THINK_S)
        key, started = root.get_attribute("data-key"), time.perf_counter()
        page.locator(".lt-next").click()
        page.wait_for_function(_IS_READY, arg=key)
        if root.get_attribute("data-view") in ("trial", "mushra"):
            waits_s.append(time.perf_counter() - started)
    return waits_s


def main() -> None:
    audio = real_data() / "mushra-audio"
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder, browser = Path(scratch), launch(playwright)
        shutil.copytree(audio, folder / "clips")
        for method, n_trials, n_training in ((Method.MOS, 8, 0), (Method.MUSHRA, 2, 1)):
            settings = SurveySettings(
                method=method,
                trials=n_trials,
                training_trials=n_training,
                check_every=0,
                headphone_check="off",
            )
            create_survey([audio], folder / method, settings)
            with running(
                port := free_port(), "eegspeech", "survey", "serve", folder / method, "--port", port
            ):
                page, first_s = first_page(browser, port, ".lt")
                first, *later = trial_waits_s(page)
            print(
                f"{method}: first page {first_s:.1f} s, first trial {first:.1f} s, later ones up to {max(later):.2f} s"
            )
        with bare_form(folder, port := free_port()):
            print(
                f"bare Streamlit form: first page {first_page(browser, port, '[data-testid=stRadio]')[1]:.1f} s"
            )


if __name__ == "__main__":
    main()
