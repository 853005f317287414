"""Memory and processor time over a long run with the console's page open, at 128 channels and 2 kHz.

python -m benchmarks.console_memory [MINUTES]
"""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from benchmarks.chromium import launch
from benchmarks.console_operator import (
    LARGE_CAP,
    button,
    console,
    goes_to_the_cap,
    open_page,
    sees,
    stops,
    undriven_page,
)
from benchmarks.sound_loop import loop_back
from studyio.study import Recording, Study

_SETTLED_MINUTES = 5


def chromium_processes() -> list[psutil.Process]:
    return [child for child in psutil.Process().children(recursive=True) if "chrom" in child.name()]


def usage(processes: Sequence[psutil.Process]) -> tuple[float, float]:
    """Megabytes that are theirs alone, and processor seconds so far."""
    megabytes = processor_s = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            megabytes += process.memory_full_info().uss / 1e6
            processor_s += sum(process.cpu_times()[:2])
    return megabytes, processor_s


def losses(run: Recording) -> str:
    return ", ".join(
        f"{stream['role']} {stream['lost_s']:g} s of {stream['n_samples']:,} samples"
        for stream in run.details["streams"]
        if "lost_s" in stream
    )


def watch(server: psutil.Process, minutes: int) -> None:
    (run,) = (child for child in server.children() if "run" in child.cmdline())
    parts = {"console": [server], "Chromium": chromium_processes(), "the run's own process": [run]}
    readings, start = [], time.monotonic()
    for minute in range(minutes + 1):
        time.sleep(max(0.0, start + 60 * minute - time.monotonic()))
        readings.append([usage(processes) for processes in parts.values()])
        print(minute, np.round(readings[-1], 1).tolist(), file=sys.stderr)
    settled = min(_SETTLED_MINUTES, minutes - 1)
    print(
        f"| | MB at 0 min | at {settled} min | at {minutes} min | trend from {settled} min, MB a minute | % of a core |"
    )
    print("|---|---|---|---|---|---|")
    for name, (megabytes, processor_s) in zip(parts, np.transpose(readings, (1, 2, 0)), strict=True):
        trend = np.polyfit(np.arange(settled, minutes + 1), megabytes[settled:], 1)[0]
        sizes = " | ".join(f"{size:.0f}" for size in megabytes[[0, settled, -1]])
        print(
            f"| {name} | {sizes} | {trend:+.2f} | {100 * np.ptp(processor_s) / (60 * minutes):.0f} |",
            flush=True,
        )


def measure(study: Path, minutes: int) -> None:
    flags = ("--study", study, "--simulate", *LARGE_CAP, "--set", f"order.repeats={minutes + 2}")
    with console(*flags) as (server, address), sync_playwright() as playwright:
        page = open_page(browser := launch(playwright), address)
        goes_to_the_cap(page, "listen-speak")
        button(page, "Start the run").click()
        sees(page, "#trial", "Trial 2 ")
        # While a page is driven, Chromium keeps a copy of every answer for its inspector.
        browser.close()
        with undriven_page(address, study.with_name("profile")):
            watch(psutil.Process(server.pid), minutes)
        page = open_page(launch(playwright), address)
        stops(page)
    print(f"Lost: {losses(Study(study).recordings()[0])}")


if __name__ == "__main__":
    with loop_back() as folder:
        measure(folder / "study", int(sys.argv[1]) if sys.argv[1:] else 30)
