"""How much is lost when a recorder is killed, beside LabRecorder, at 128 channels of 2 kHz with audio.

Run: python -m benchmarks.recorder_kills [--kills 20]
"""

import argparse
import logging
import random
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from acquisition.importing import ImportOptions, import_path
from acquisition.lsl import load_pylsl
from acquisition.recorder import Recorder
from acquisition.xdf.reader import read_xdf
from benchmarks.recorder_rig import CountingSender, LabRecorder


def lost_s(path: Path, killed_at: float) -> float:
    """From the last sample in a whole chunk, of the stream that ends soonest, to the kill."""
    return max(killed_at - found.stamps[-1] for found in read_xdf(path).streams)


def alarm_delay_s(path: Path, senders: list[CountingSender]) -> float:
    """From the moment that the senders stop to the recorder's report of a stall."""
    with Recorder(path, [sender.stream for sender in senders]) as recorder:
        stopped = time.monotonic()
        for sender in senders:
            sender.stop()
        while not recorder.health().stalled and recorder.health().alive:
            time.sleep(0.01)
        return time.monotonic() - stopped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    n_kills, chance = parser.parse_args().kills, random.Random(0)
    logging.getLogger("eegspeech").setLevel(logging.ERROR)
    senders = [CountingSender("EEG", 128, 2000).start(), CountingSender("Audio", 1, 48_000).start()]
    streams, losses = [sender.stream for sender in senders], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kill in range(n_kills):
            paths = [folder / f"ours{kill}.xdf", folder / f"peer{kill}.xdf"]
            peer = LabRecorder(paths[1], streams)
            with Recorder(paths[0], streams) as ours:
                processes = [psutil.Process(ours.pid), psutil.Process(peer.process.pid)]
                time.sleep(chance.uniform(1, 2))
                killed_at = load_pylsl().local_clock()
                for process in processes:
                    process.kill()
            peer.process.communicate()
            losses.append([lost_s(path, killed_at) for path in paths])
        print(f"A stall raised the alarm after {alarm_delay_s(folder / 'stall.xdf', senders):.2f} s.")
        imported = [import_path(path, folder / "study", ImportOptions()) for path in folder.glob("ours*.xdf")]
    print(f"Simulated devices; {len(imported)} of our {n_kills} files imported.")
    for name, lost in zip(("eegspeech", "LabRecorder"), np.array(losses).T, strict=True):
        print(f"{name}: lost {lost.min():.3f} to {lost.max():.3f} s, median {np.median(lost):.3f} s")


if __name__ == "__main__":
    main()
