"""KPCA of a million frames, beside scikit-learn. Run: python -m benchmarks.kpca_scale"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from decoding.features.kpca import apply_kpca, fit_kpca

N_FILES, N_FRAMES, N_FEATURES, N_COMPONENTS = 100, 1_000_000, 155, 30


def main() -> None:
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((40, N_FEATURES))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        paths = [Path(folder) / f"{number}.npy" for number in range(N_FILES)]
        for path in paths:
            np.save(path, (rng.laplace(size=(N_FRAMES // N_FILES, len(mixing))) @ mixing).astype(np.float32))
        chunks = [np.load(path, mmap_mode="r") for path in paths]

        start, processor = time.perf_counter(), time.process_time()
        state = fit_kpca(chunks, N_COMPONENTS)
        fitted = time.perf_counter()
        reduced = [apply_kpca(state, chunk) for chunk in chunks]
        done, processor_s = time.perf_counter(), time.process_time() - processor
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(f"{N_FRAMES:,} random frames: fit {fitted - start:.1f} s, transform {done - fitted:.1f} s")
        print(f"Processor time {processor_s:.1f} s; peak memory {peak / 1e9:.2f} GB with the mapped input")

        # Imported late, to keep it out of the peak above.
        from sklearn.decomposition import KernelPCA

        peer = KernelPCA(N_COMPONENTS, kernel="poly", eigen_solver="dense").fit(state["landmarks"])
        start = time.perf_counter()
        expected = [peer.transform((chunk - state["mean"]) / state["scale"]) for chunk in chunks[:5]]
        peer_s = (time.perf_counter() - start) * N_FILES / len(expected)
        difference = np.abs(np.abs(expected) - np.abs(reduced[:5])).max() / np.abs(expected).max()
        print(f"scikit-learn's transform, from 5%: {peer_s:.0f} s; relative difference {difference:.0e}")


if __name__ == "__main__":
    main()
