import signal

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from acquisition.simulation.caps import CAPS
from benchmarks.chromium import PROGRAM, launch
from paradigms.monitor.signals import head_places


def with_faults(chunk, times):
    chunk[:, 1] = 0
    chunk[:, 2] *= 30
    chunk[:, 3] += 200 * np.sin(2 * np.pi * 50 * times)
    return chunk


def test_electrodes_lie_where_their_names_say():
    front, left, middle, unknown = head_places(["Fpz", "t7", "Cz", "EXG1"])
    assert front[1] > 0.8 and left[0] < -0.8 and np.hypot(*middle) < 0.15 and unknown is None
    assert None not in head_places(CAPS["128"])


def test_the_page_shows_poor_channels_the_microphone_and_a_stall(operator, amplifier, loop_back):
    if not PROGRAM:
        pytest.skip("chromium is not installed")
    amp = amplifier(labels=["Cz", "Fz", "C3", "<b>C4</b>", "Pz", "Oz", "T7", "T8"], shape=with_faults)
    monitor = operator("monitor", "--port", 0, settings=[f"eeg.stream={amp.name}"])
    address = monitor.reads("http://127.0.0.1").split()[1]
    with sync_playwright() as playwright:
        page = launch(playwright).new_page()
        page.goto(address)
        expect(page.locator("#poor li")).to_contain_text(
            ["Fz: flat", "C3: noisy", "<b>C4</b>: mains"], timeout=60_000
        )
        expect(page.locator("#electrodes .good")).to_have_text(["Cz", "Pz", "Oz", "T7", "T8"], timeout=60_000)
        expect(page.locator("#sound")).to_contain_text("Silent", timeout=60_000)
        expect(page.locator("#simulated")).to_be_visible()
        amp.sending = False
        expect(page.get_by_role("alert")).to_contain_text("no samples", timeout=60_000)
    monitor.process.send_signal(signal.SIGINT)
    monitor.finishes()
