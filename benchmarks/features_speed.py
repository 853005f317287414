"""Time of `eeg_features` beside the libraries. Run: python -m benchmarks.features_speed"""

import time
from collections.abc import Callable
from functools import partial

import antropy
import numpy as np

from acquisition.simulation.subject import SimulatedSubject
from benchmarks import features_reference as reference
from decoding.features import FEATURE_NAMES, WINDOW_S, eeg_features
from decoding.features.lanes import N_THREADS

SFREQ, N_SAMPLES, HOP = 1000, 60_000, 10
# The libraries would take minutes over all the fractal frames, so they get an even sample of them.
_FRACTAL_STRIDE = 500


def best_time(work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Seconds on the clock, and of processor time over all threads."""
    times = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - wall, time.process_time() - processor))
    return min(wall for wall, _ in times), min(processor for _, processor in times)


def main() -> None:
    eeg = SimulatedSubject("01").eeg(N_SAMPLES).astype(np.float64)
    print(f"One minute of simulated EEG, {len(eeg)} channels, {N_THREADS} threads")
    print("set          libraries (s)  ours (s)  faster  in processor time  largest difference")
    for kind in FEATURE_NAMES:
        every = np.lib.stride_tricks.sliding_window_view(eeg, round(WINDOW_S[kind] * SFREQ), axis=1)[:, ::HOP]
        stride = _FRACTAL_STRIDE if kind == "fractal" else 1
        windows = every[:, ::stride]
        peer, ours = (
            partial(getattr(reference, kind), windows, SFREQ),
            partial(eeg_features, eeg, SFREQ, kind),
        )
        difference = np.abs(ours()[::stride] - peer().swapaxes(0, 1)).max()
        peer_s, peer_cpu_s = np.array(best_time(peer, 3)) * every.shape[1] / windows.shape[1]
        our_s, our_cpu_s = best_time(ours, 3 if kind == "fractal" else 20)
        print(
            f"{kind:12} {peer_s:13.2f} {our_s:9.3f} {peer_s / our_s:7.0f} "
            f"{peer_cpu_s / our_cpu_s:18.0f} {difference:19.0e}"
        )
    some = every[:, ::10]
    other_s, _ = best_time(lambda: (reference.band_entropy(some, SFREQ), antropy.petrosian_fd(some)), 3)
    print(f"The libraries' fractal set without the Hurst exponent: {10 * other_s:.2f} s")


if __name__ == "__main__":
    main()
