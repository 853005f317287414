"""The latency of `decode --live` on a real-time replay, timed by a listener in another process.

Run: python -m benchmarks.live WORK_FOLDER [--seconds 150] [--recipes ridge-causal ctc ets]
Studies and runs that the folder already holds are reused. The peer only sends on what it receives.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.live.decoded import DECODED, Message
from acquisition.lsl import load_pylsl
from acquisition.streams import find_stream, open_inlet

# Each recipe's protocol and number of subjects. The first subject is replayed.
STUDIES = {"ridge-causal": ("listen-speak", 4), "ctc": ("listen-speak", 4), "ets": ("imagined-speech", 1)}
EEGSPEECH = [sys.executable, "-m", "eegspeech"]
_START_S = 120.0


def echo(name: str) -> None:
    pylsl, eeg = load_pylsl(), find_stream(name)
    info = pylsl.StreamInfo(f"{name}-echo", "Echo", eeg.n_channels, eeg.sfreq, "float32", f"{name}-echo")
    outlet, inlet = pylsl.StreamOutlet(info), open_inlet(eeg)
    while True:
        values, stamps = inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)
        if len(stamps):
            outlet.push_chunk(values, stamps[-1])


class Listener:
    """Notes when each sample of a stream came."""

    def __init__(self, name: str) -> None:
        self._inlet, self._is_on = open_inlet(find_stream(name, wait_s=_START_S)), True
        self.chunks: list[tuple[float, np.ndarray, Any]] = []
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self) -> None:
        clock = load_pylsl().local_clock
        while self._is_on:
            values, stamps = self._inlet.pull_chunk(0.2, 4096, min_samples=1, as_numpy=True)
            if len(stamps):
                self.chunks.append((clock(), stamps, values if values.dtype == object else None))

    def close(self) -> None:
        self._is_on = False
        self._thread.join()

    def lateness_s(self, before: float) -> np.ndarray:
        return np.concatenate([came - stamps[stamps < before] for came, stamps, _ in self.chunks])

    def arrival_of(self, stamp: float) -> float:
        return next(came for came, stamps, _ in self.chunks if stamps[-1] >= stamp)


def prepared(recipe: str, folder: Path) -> tuple[Path, Path]:
    protocol, n_subjects = STUDIES[recipe]
    study, run = folder / protocol, folder / recipe
    if not study.exists():
        simulate = [
            "simulate",
            protocol,
            "--study",
            str(study),
            "--subjects",
            str(n_subjects),
            "--signal",
            "10",
        ]
        subprocess.run([*EEGSPEECH, *simulate], check=True, stdout=sys.stderr)
    if not run.exists():
        train = ["train", recipe, "--study", str(study), "--out", str(run), "--set", "split.folds=1"]
        subprocess.run([*EEGSPEECH, *train], check=True, stdout=sys.stderr)
    return study / "sub-01", run


def waits_s(run: Path) -> tuple[float, float | None]:
    """The EEG that a trial, and a continuous frame, must wait for."""
    from decoding.live.chain import training_chain
    from decoding.live.decoder import StreamDecoder
    from decoding.run import Run

    decoder = StreamDecoder(training_chain(Run(run)), "")
    return decoder.wait_s, decoder.delay_s


def started(stack: ExitStack, *command: object, **options: Any) -> subprocess.Popen:
    process = stack.enter_context(subprocess.Popen(list(map(str, command)), **options))
    stack.callback(process.terminate)
    return process


def trial_latencies_s(messages: Listener, speech: Listener | None, rate: float) -> np.ndarray:
    """From each trial's end until its text, or the last sample of its sound, has come."""
    latencies = []
    for came, stamps, texts in messages.chunks:
        for ended, message in zip(stamps, map(Message.model_validate_json, texts[:, 0]), strict=True):
            if message.name == DECODED:
                last = (message.first_stamp or 0) + (message.n_samples - 1.5) / rate
                latencies.append(max(came, speech.arrival_of(last) if speech else 0) - ended)
    return np.array(latencies)


def content(row: dict[str, Any]) -> str | bytes:
    return row["text"] if "text" in row else Path(row["file"]).read_bytes()


def n_equal(run: Path, study: Path, scratch: Path) -> str:
    """How many live trials are those of `decode RUN FILE`, letter for letter or byte for byte."""
    command = [*EEGSPEECH, "decode", str(run), str(study), "--out", str(scratch / "offline"), "--json"]
    rows = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    offline = {row["trial"]: content(row) for row in rows}
    # The last may have been cut short by the stop.
    live = list(map(json.loads, (scratch / "live" / "trials.jsonl").read_text("utf-8").splitlines()))[:-1]
    return f"{sum(offline[row['trial']] == content(row) for row in live)} of {len(live)}"


def line(recipe: str, what: str, wait_s: float, latencies_s: np.ndarray, equal: str = "") -> str:
    figures = (f"{1000 * value:.0f}" for value in (wait_s, *np.percentile(latencies_s, [50, 95, 100])))
    return "| " + " | ".join([recipe, what, f"{len(latencies_s):,}", *figures, equal]) + " |"


def measured(recipe: str, folder: Path, seconds: float, scratch: Path) -> list[str]:
    (study, run), name = prepared(recipe, folder), f"benchmark-{uuid.uuid4().hex[:8]}"
    wait_s, delay_s = waits_s(run)
    with ExitStack() as stack:

        def listening(stream: str) -> Listener:
            stack.callback((listener := Listener(stream)).close)
            return listener

        live = [
            "--live",
            "--stream",
            name,
            "--name",
            f"{name}-out",
            "--duration",
            seconds,
            "--wait",
            _START_S,
        ]
        decoder = started(
            stack, *EEGSPEECH, "decode", run, *live, "--out", scratch / "live", stdout=subprocess.DEVNULL
        )
        messages = listening(f"{name}-out")
        gives_speech = find_stream(f"{name}-out").declared["gives"] == "speech"
        speech = listening(f"{name}-out-speech") if gives_speech else None
        rate = find_stream(f"{name}-out-speech").sfreq if gives_speech else 1.0
        frames = None if delay_s is None else listening(f"{name}-out-continuous-frames")
        started(stack, *EEGSPEECH, "replay", study, "--name", name)
        # The peer must not be the replay's first listener, which starts it.
        while not messages.chunks and decoder.poll() is None:
            time.sleep(0.1)
        started(stack, sys.executable, "-m", "benchmarks.live", "--echo", name)
        peer = listening(f"{name}-echo")
        if decoder.wait():
            raise SystemExit("The decoder failed.")
    # What the stop flushes out has not waited for its EEG, and would flatter the result.
    stopped = load_pylsl().local_clock() if frames is None else frames.chunks[-1][1][-1] - 1
    latencies_s, equal = trial_latencies_s(messages, speech, rate), n_equal(run, study, scratch)
    lines = [line(recipe, "trial, from its end", wait_s, latencies_s, equal)]
    if frames and delay_s is not None:
        lines.insert(
            0, line(recipe, "frame, from its last sample", delay_s, frames.lateness_s(stopped) - delay_s)
        )
    return [*lines, line(recipe, "peer: LSL echo of a sample", 0, peer.lateness_s(stopped))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("live-benchmark"))
    parser.add_argument("--seconds", type=float, default=150)
    parser.add_argument("--recipes", nargs="+", default=list(STUDIES), choices=list(STUDIES))
    parser.add_argument("--echo", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.echo:
        echo(arguments.echo)
    print("Simulated EEG; times in ms.\n")
    print("| recipe | output | n | algorithmic delay | median | 95th percentile | most | equal to offline |")
    print("|---" * 8 + "|")
    for recipe in arguments.recipes:
        with tempfile.TemporaryDirectory() as scratch:
            print("\n".join(measured(recipe, arguments.folder, arguments.seconds, Path(scratch))), flush=True)


if __name__ == "__main__":
    main()
