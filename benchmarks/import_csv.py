"""Time and memory to import a simulated CSV export of 64 channels at 1 kHz, with stamps and a marker column.

The peer is pandas, which only loads the file.
Run: python -m benchmarks.import_csv [--minutes 6 60]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.import_session import measured

SFREQ, N_CHANNELS, PACKET = 1000, 64, 10


def write_export(path: Path, duration_s: int) -> Path:
    """Each packet is stamped on arrival, and every tenth minute loses a second."""
    chance = np.random.default_rng(0)
    rows = [",".join(f"{value:.3f}" for value in row) for row in chance.normal(0, 20, (7001, N_CHANNELS))]
    with path.open("w") as file:
        print(
            "timestamp", *(f"E{number}" for number in range(1, N_CHANNELS + 1)), "marker", sep=",", file=file
        )
        for second in (second for second in range(duration_s) if second % 600 != 200):
            arrivals = 1.6e9 + second + np.arange(PACKET, SFREQ + 1, PACKET) / SFREQ
            stamps = np.repeat(arrivals + chance.exponential(0.001, len(arrivals)), PACKET)
            file.writelines(
                f"{stamp:.6f},{rows[(second * SFREQ + n) % len(rows)]},{int(not n and not second % 5)}\n"
                for n, stamp in enumerate(stamps.tolist())
            )
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, nargs="+", default=[6, 60])
    for minutes in parser.parse_args().minutes:
        with tempfile.TemporaryDirectory() as folder:
            path = write_export(Path(folder) / "export.csv", minutes * 60)
            ours = measured("-m", "eegspeech", "import", str(path), "--study", f"{folder}/study")
            peer = measured("-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", str(path))
            size = f"{minutes} simulated min, {path.stat().st_size / 2**30:.2f} GB"
            print(f"{size}: eegspeech import {ours}; pandas.read_csv {peer}", flush=True)


if __name__ == "__main__":
    main()
