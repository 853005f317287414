"""Our recorder beside LabRecorder, on 128 channels at 2 kHz and 48 kHz audio from simulated devices.

Run: python -m benchmarks.recorder_load [--minutes 10]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyxdf

from acquisition.recorder import Recorder
from benchmarks.recorder_rig import COUNT_WRAP, CountingSender, LabRecorder


def lost_samples(path: Path, senders: list[CountingSender]) -> list[int]:
    """Sent less recorded, read by pyxdf, after checking that the samples count up one by one."""
    lost = []
    for sender in senders:
        query = [{"name": sender.stream.name}]
        (stream,), _ = pyxdf.load_xdf(
            path, select_streams=query, synchronize_clocks=False, dejitter_timestamps=False
        )
        counts = stream["time_series"][:, 0].astype(np.int64)
        if (np.diff(counts) % COUNT_WRAP != 1).any():
            print(f"{path.name}: the samples of {sender.stream.name} do not count up one by one")
        lost.append(sender.n_sent - len(counts))
    return lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    duration_s = parser.parse_args().minutes * 60
    senders = [CountingSender("EEG", 128, 2000), CountingSender("Audio", 1, 48_000)]
    streams = [sender.stream for sender in senders]
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder) / f"{name}.xdf" for name in ("eegspeech", "LabRecorder")}
        peer = LabRecorder(paths["LabRecorder"], streams)
        with Recorder(paths["eegspeech"], streams) as ours:
            processes = [psutil.Process(ours.pid), psutil.Process(peer.process.pid)]
            for sender in senders:
                sender.start()
            cpu_before, started = [sum(process.cpu_times()[:2]) for process in processes], time.monotonic()
            memory_mb = []
            for _ in range(10):
                time.sleep(duration_s / 10)
                memory_mb.append([process.memory_info().rss / 2**20 for process in processes])
            used_s = np.array([sum(process.cpu_times()[:2]) for process in processes]) - cpu_before
            shares = used_s / (time.monotonic() - started)
            for sender in senders:
                sender.stop()
            time.sleep(2)
        peer.stop()
        print(
            f"Simulated devices sent {[sender.n_sent for sender in senders]} samples (EEG, audio).",
            flush=True,
        )
        for (name, path), share, memory in zip(paths.items(), shares, np.array(memory_mb).T, strict=True):
            print(
                f"{name}: {share:.1%} of a core; MB after each tenth {memory.round(1).tolist()}", flush=True
            )
            print(
                f"{name}: samples lost {lost_samples(path, senders)}; file {path.stat().st_size / 2**20:.0f} MB"
            )


if __name__ == "__main__":
    main()
