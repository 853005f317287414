"""The system's Chromium, told not to reach beyond this computer."""

import shutil

from playwright.sync_api import Browser, Playwright

PROGRAM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def launch(playwright: Playwright) -> Browser:
    return playwright.chromium.launch(executable_path=PROGRAM, args=QUIET)
