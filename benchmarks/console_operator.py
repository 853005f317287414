"""Someone who works the console's page, for its benchmarks and tests."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Locator, Page, expect

from benchmarks.chromium import PROGRAM, QUIET

PATIENCE_MS, _LOADING_S = 180_000, 15.0
# The most that a run is meant to carry.
LARGE_CAP = ["--set", "eeg.cap=128", "--set", "eeg.sfreq=2000"]


@contextmanager
def console(*arguments: object) -> Iterator[tuple[subprocess.Popen[str], str]]:
    """Yields its process and its address, and then kills it."""
    command = [sys.executable, "-m", "eegspeech", "console", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield process, process.stdout.readline().split()[1]
        finally:
            process.kill()


def open_page(browser: Browser, address: str) -> Page:
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(PATIENCE_MS)
    page.goto(address)
    return page


@contextmanager
def undriven_page(address: str, profile: Path) -> Iterator[None]:
    """The page in a Chromium that nothing is attached to. Yields once it has had time to load."""
    flags = ["--headless", "--no-sandbox", "--remote-debugging-port=0", "--window-size=1366,768", *QUIET]
    command = [str(PROGRAM), *flags, f"--user-data-dir={profile}", address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as browser:
        try:
            time.sleep(_LOADING_S)
            yield
        finally:
            browser.terminate()


def button(page: Page, name: str) -> Locator:
    return page.get_by_role("button", name=name)


def sees(page: Page, selector: str, text: str) -> None:
    expect(page.locator(selector)).to_contain_text(text, timeout=PATIENCE_MS)


def goes_to_the_cap(page: Page, protocol: str) -> None:
    """With a new participant, and past the rig's checks."""
    button(page, "New participant").click()
    sees(page, "#code-hint", "next free")
    button(page, "Next: the protocol").click()
    page.get_by_role("radio", name=protocol).check()
    button(page, "5 Cap").click()
    sees(page, "#summary", "channels are good")


def stops(page: Page) -> None:
    button(page, "Stop").click()
    button(page, "Stop the run").click()
    sees(page, "#outcome", "trials are done")
