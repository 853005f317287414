"""Time and memory to import a simulated session of 64 channels at 1 kHz with two 48 kHz tracks.

The peer is pyxdf, which only loads the shortest file.
Run: python -m benchmarks.import_session [--minutes 2 20 60]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from acquisition.lsl import MARKER_STREAM, MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.markers import PhaseEnd, PhaseStart, TrialEnd
from acquisition.recorder.tap import PULL_EVERY_S
from benchmarks.alignment_session import Device, Markers, write_session

PHASES = (("listen", 0.0, 3.0), ("rest", 3.0, 1.0), ("speak", 4.0, 3.5))
TRIAL_S = 8.0


def looped(samples: np.ndarray, rate: float) -> Callable[[np.ndarray], np.ndarray]:
    twice = np.concatenate([samples, samples]).astype(np.float32)
    return lambda times: twice[(first := round(times[0] * rate) % len(samples)) : first + len(times)]


def write_long_session(path: Path, duration_s: float) -> Path:
    chance, sent = np.random.default_rng(0), []
    for trial in range(1, int(duration_s // TRIAL_S)):
        for name, start_s, length_s in PHASES:
            onset = trial * TRIAL_S + start_s
            sent.append((onset, PhaseStart(trial=trial, block=1, phase=name, condition=name).to_json()))
            sent.append((onset + length_s, PhaseEnd(trial=trial, phase=name).to_json()))
        sent.append((sent[-1][0], TrialEnd(trial=trial).to_json()))
    times = np.arange(round(TRIAL_S * 48_000)) / 48_000
    bursts = {MICROPHONE_STREAM: (times > 4.5) & (times < 7), PLAYBACK_STREAM: times < 3}
    sounds = [
        Device(
            name,
            "Audio",
            signal=looped((chance.normal(size=len(times)) * (0.001 + 0.1 * loud))[:, None], 48_000),
            sfreq=48_000,
            drift_ppm=-50,
            jitter_s=2e-4,
            chunk_s=PULL_EVERY_S,
        )
        for name, loud in bursts.items()
    ]
    amplifier = Device(
        "amplifier",
        "EEG",
        signal=looped(chance.normal(0, 20, (7001, 64)), 1000),
        labels=[f"E{number}" for number in range(1, 65)],
        drift_ppm=100,
        jitter_s=0.002,
        chunk_s=PULL_EVERY_S,
    )
    return write_session(path, duration_s, amplifier, *sounds, Markers(MARKER_STREAM, "Markers", sent=sent))


def measured(*arguments: str) -> str:
    started = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    cpu_s = usage.ru_utime + usage.ru_stime
    return f"{time.monotonic() - started:.1f} s ({cpu_s:.1f} s CPU), {usage.ru_maxrss / 2**20:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, nargs="+", default=[2, 20, 60])
    lengths = parser.parse_args().minutes
    for minutes in lengths:
        with tempfile.TemporaryDirectory() as folder:
            path = write_long_session(Path(folder) / "session.xdf", minutes * 60)
            ours = measured("-m", "eegspeech", "import", str(path), "--study", f"{folder}/study")
            print(
                f"{minutes:g} simulated min, {path.stat().st_size / 2**30:.2f} GB: eegspeech import {ours}",
                flush=True,
            )
            if minutes == min(lengths):
                peer = measured("-c", "import sys, pyxdf; pyxdf.load_xdf(sys.argv[1])", str(path))
                print(f"{minutes:g} simulated min: pyxdf.load_xdf {peer}", flush=True)


if __name__ == "__main__":
    main()
