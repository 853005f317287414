"""What the console costs a run at 128 channels and 2 kHz, and how soon its alarms show.

python -m benchmarks.console_timing

The peer of the sound's timing is the same run while no console and no browser exist. That of the alarm is the terminal.
"""

import re
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page, Playwright, sync_playwright

from benchmarks.chromium import launch
from benchmarks.console_memory import chromium_processes, losses, usage
from benchmarks.console_operator import LARGE_CAP, button, console, open_page, sees
from benchmarks.sound_latency import PROTOCOL, RATE, delays_s, row
from benchmarks.sound_loop import eegspeech, loop_back
from paradigms.sound.chirps import chirp
from studyio.audio import write_audio
from studyio.study import Study

N_ROUNDS, PERIOD_S, N_FAULTS = 6, 15.0, 10
WITHOUT, WITH, CHANGING = "no console", "console and page open", "while they start, or are killed"
# From the click that plants the fault to the first frame that has the alarm.
_ALARM_DELAY_MS = """([fault, words]) => new Promise(resolve => {
  const clicked = performance.now();
  document.querySelector(`#practice [value=${fault}]`).click();
  const look = () => document.getElementById("alarm").innerText.includes(words)
    ? resolve(performance.now() - clicked) : requestAnimationFrame(look);
  look();
})"""
_ALARM_WORDS = {
    "amplifier": "amplifier sends no",
    "microphone": "pure silence. Pause",
    "electrode": "Check the contact",
}


class Terminal:
    """What a run has said so far."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.trial, self.alarmed = 0, 0.0
        self._reader = threading.Thread(target=self._read, args=(process,), daemon=True)
        self._reader.start()
        while not self.trial and self._reader.is_alive():
            time.sleep(0.1)

    def _read(self, process: subprocess.Popen[str]) -> None:
        for line in process.stderr or ():
            if said := re.match(r"Trial (\d+)/", line):
                self.trial = int(said[1])
            elif "ALARM: no samples" in line:
                self.alarmed = time.monotonic()
            else:
                print(f"At trial {self.trial}: {line.strip()}", file=sys.stderr)


@contextmanager
def running(protocol: object, study: Path, *settings: str) -> Iterator[Terminal]:
    command = ["run", protocol, "--study", study, "--subject", "01", "--simulate", *LARGE_CAP]
    command += [f"--set={setting}" for setting in settings]
    program = [sys.executable, "-m", "eegspeech", *map(str, command)]
    with subprocess.Popen(program, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield Terminal(process)
        finally:
            process.terminate()
            process.wait()


@contextmanager
def watching(playwright: Playwright, study: Path) -> Iterator[tuple[psutil.Process, Page]]:
    with console("--study", study, "--simulate") as (server, address), closing(launch(playwright)) as browser:
        page = open_page(browser, address)
        sees(page, "#run-channels", "128 channels")
        yield psutil.Process(server.pid), page


def measure_sound(playwright: Playwright, folder: Path) -> None:
    write_audio(folder / "chirp.wav", chirp(RATE, 0.1), RATE)
    (folder / "chirps.toml").write_text(PROTOCOL)
    periods: dict[int, str] = defaultdict(lambda: CHANGING)
    processor_s, study = np.zeros(2), folder / "sounds"
    settings = ("devices.microphone=default", "order.repeats=1000", "order.block_size=1000")
    with running(folder / "chirps.toml", study, *settings) as terminal:

        def period(name: str) -> None:
            first = terminal.trial + 1
            time.sleep(PERIOD_S)
            periods.update(dict.fromkeys(range(first, terminal.trial), name))

        for _ in range(N_ROUNDS):
            period(WITHOUT)
            with watching(playwright, study) as (server, _):
                parts = ([server], chromium_processes())
                processor_s -= [usage(part)[1] for part in parts]
                period(WITH)
                processor_s += [usage(part)[1] for part in parts]
    (run,) = Study(study).recordings()
    sounds = [event for event in run.events() if event.condition == "listen" and event.status == "ok"]
    print("| | found | mean, ms | SD, ms | worst, ms | underruns |\n|---|---|---|---|---|---|")
    spreads = {}
    for name in (WITHOUT, WITH, CHANGING):
        own = [event for event in sounds if periods[event.trial or 0] == name]
        spreads[name] = np.std(delays := delays_s(run, own))
        print(row(name, delays, len(own)), sum(int(event.extra["audio_underruns"]) for event in own), "|")
    print(f"SD with the console over SD without: {spreads[WITH] / spreads[WITHOUT]:.2f}")
    print("% of a core: console {:.0f}, Chromium {:.0f}".format(*100 * processor_s / (N_ROUNDS * PERIOD_S)))
    print(f"Lost: {losses(run)}", flush=True)


def measure_alarms(playwright: Playwright, study: Path) -> None:
    delays: dict[str, list[float]] = defaultdict(list)
    with running("listen-speak", study) as terminal, watching(playwright, study) as (_, page):
        for fault, words in _ALARM_WORDS.items():
            for turn in range(N_FAULTS):
                time.sleep(1 + 0.11 * turn)  # At every phase of the page's and the recorder's cycles.
                planted = time.monotonic()
                delays[f"{fault}, on the page"].append(page.evaluate(_ALARM_DELAY_MS, [fault, words]) / 1e3)
                if fault == "amplifier":
                    sees(page, "#run-state", "until the samples are back")
                    delays["amplifier, in the terminal"].append(terminal.alarmed - planted)
                page.locator(f"#practice [value={fault}]").uncheck()
                page.locator("#alarm").get_by_text(words).wait_for(state="hidden")
                if fault == "amplifier":
                    button(page, "Resume").click()
    print("| fault | median, s | worst, s |\n|---|---|---|")
    for name, each in delays.items():
        print(f"| {name} | {np.median(each):.2f} | {max(each):.2f} |")


if __name__ == "__main__":
    with loop_back() as scratch, sync_playwright() as driver:
        eegspeech("calibrate", "--only", "latency")
        if sys.argv[1:] != ["alarms"]:
            measure_sound(driver, scratch)
        measure_alarms(driver, scratch / "alarms")
