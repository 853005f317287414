"""Install each extra into a new environment outside the checkout, and do that computer's work there.

python -m benchmarks.installs [--sources wheel git] [--extras all lab train survey] [--python PYTHON]

Both sources hold the last commit. Versions are those of constraints.txt, or with --newest only torch's is.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from playwright.sync_api import Error, sync_playwright

from benchmarks.chromium import launch
from studyio.audio import write_audio

ROOT = Path(__file__).resolve().parents[1]
_NOT_INHERITED = ("PYTHONPATH", "DISPLAY", "PYTHONDONTWRITEBYTECODE")
ABSENT = {"all": (), "lab": ("torch",), "train": ("psychopy",), "survey": ("torch", "psychopy")}


class Computer:
    """A new environment and an empty working folder, with no display and no path to the checkout."""

    def __init__(self, folder: Path, python: str) -> None:
        self.folder = folder
        self.scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        self.env = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
        self.env |= {
            "EEGSPEECH_CACHE": str(folder / "cache"),
            "EEGSPEECH_CALIBRATION": str(folder / "rig.json"),
        }
        subprocess.run([python, "-m", "venv", folder / "env"], check=True)

    def call(self, program: str, *arguments: object, code: int = 0) -> str:
        command = [str(self.scripts / program), *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, env=self.env, capture_output=True, text=True)
        if done.returncode != code:
            sys.exit(f"{' '.join(command)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stderr if code else done.stdout

    def eegspeech(self, line: str, code: int = 0) -> str:
        return self.call("eegspeech", *line.split(), code=code)


def run_the_demo(computer: Computer) -> str:
    computer.eegspeech("demo --no-serve --out demo")
    return f"demo: {json.loads((computer.folder / 'demo/run/results.json').read_text())['verdict']}"


def record(computer: Computer) -> str:
    short = "--set prompts.count=2 --set order.repeats=1"
    computer.eegspeech(f"run listen-speak --study study --subject 01 --simulate {short}")
    (recording,) = json.loads(computer.eegspeech("inspect study --json"))["recordings"]
    assert "eegspeech[train]" in computer.eegspeech("train ctc --study study --out run", code=2)
    return f"recorded {recording['duration_s']:.0f} s"


def train(computer: Computer) -> str:
    computer.eegspeech("simulate listen-speak --study study --subjects 1 --signal 10 --set eeg.sfreq=250")
    computer.eegspeech("train lstm-mfcc --study study --out lstm --set training.epochs=2")
    computer.eegspeech("evaluate lstm")
    computer.eegspeech("train ridge-envelope --study study --out ridge")
    assert "eegspeech[lab]" in computer.eegspeech("doctor", code=2)
    return f"ridge: {json.loads(computer.eegspeech('evaluate ridge --json'))['verdict']}; an LSTM too"


def serve(computer: Computer) -> str:
    for name in ("a/1", "a/2", "b/1", "b/2"):
        tone = 0.1 * np.sin(np.arange(16_000) * (0.1 + ord(name[0]) / 1000) * int(name[-1]))
        (computer.folder / "clips" / name[0]).mkdir(parents=True, exist_ok=True)
        write_audio(computer.folder / "clips" / f"{name}.wav", tone, 16_000)
    computer.eegspeech("survey create clips --out survey")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [str(computer.scripts / "eegspeech"), "survey", "serve", "survey", "--port", str(port)]
    with subprocess.Popen(
        command, cwd=computer.folder, env=computer.env, stderr=subprocess.DEVNULL
    ) as server:
        try:
            give_consent(f"http://127.0.0.1:{port}/", lambda: server.poll() is None)
        finally:
            server.terminate()
    computer.eegspeech("survey results survey --out results")
    return "a rater got past the consent page"


def give_consent(url: str, is_serving: Callable[[], bool]) -> None:
    with sync_playwright() as playwright:
        browser = launch(playwright)
        page = browser.new_page()
        page.set_default_timeout(120_000)
        while is_serving():
            try:
                page.goto(url)
                break
            except Error:
                time.sleep(0.5)
        page.get_by_text("I agree to take part").click()
        page.get_by_role("button", name="Start").click()
        page.get_by_text("I agree to take part").wait_for(state="detached")


WORK = {"all": run_the_demo, "lab": record, "train": train, "survey": serve}


def requirement(source: str, scratch: Path) -> str:
    # Older pips take a URL without a host for a path.
    url = f"git+{ROOT.as_uri()}".replace("file://", "file://localhost", 1)
    if source == "git":
        return url
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, url], check=True)
    return next(scratch.glob("*.whl")).as_uri()


def try_extra(extra: str, url: str, constraints: Path, python: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        computer = Computer(Path(folder), python)
        install = ["install", "--no-compile", "--constraint", constraints, f"eegspeech[{extra}] @ {url}"]
        computer.call("python", "-m", "pip", *install)
        listed = json.loads(computer.call("python", "-m", "pip", "list", "--format=json"))
        installed = {package["name"].casefold() for package in listed}
        assert not installed & set(ABSENT[extra]), installed & set(ABSENT[extra])
        size_gb = sum(path.lstat().st_size for path in computer.scripts.parent.rglob("*")) / 1e9
        done = WORK[extra](computer)
    return f"`{extra}` | {len(installed)} | {size_gb:.1f} | {', '.join(ABSENT[extra])} | {done}"


def help_and_bare_python_s() -> tuple[float, float]:
    def median_s(*arguments: str) -> float:
        times = []
        for _ in range(15):
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        return float(np.median(times))

    return median_s("-m", "eegspeech", "--help"), median_s("-c", "import typer")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", nargs="*", choices=["wheel", "git"], default=["wheel", "git"])
    parser.add_argument("--extras", nargs="+", choices=list(WORK), default=list(WORK))
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--newest", action="store_true")
    asked = parser.parse_args()
    print(
        "`eegspeech --help`: {:.2f} s. Python importing typer alone: {:.2f} s.\n".format(
            *help_and_bare_python_s()
        )
    )
    print("| Source | Extra | Packages | GB | Without | Work done (simulated) |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        pins = (ROOT / "constraints.txt").read_text().splitlines()
        constraints = Path(scratch, "constraints.txt")
        constraints.write_text(
            "\n".join(pin for pin in pins if not asked.newest or pin.startswith("torch=="))
        )
        for source in asked.sources:
            url = requirement(source, Path(scratch))
            for extra in asked.extras:
                print(f"| {source} | {try_extra(extra, url, constraints, asked.python)} |", flush=True)


if __name__ == "__main__":
    main()
