"""Our ridge beside mTRFpy: the same data, lags, folds and penalties, on one thread.

python -m benchmarks.ridge_mtrf
"""

import time
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path

import numpy as np
from mtrf.model import TRF
from threadpoolctl import threadpool_limits

from benchmarks.real_data import real_data
from decoding.lagged_regression import Moments, apply_weights, best_penalty, moments
from decoding.models.ridge import RidgeOptions
from decoding.ridge_regression import solve_ridge

RATE, LAGS, N_RUNS = 64, range(17), 3
PENALTIES = RidgeOptions().penalties
Pair = tuple[np.ndarray, np.ndarray]


def segments(folder: Path, subject: int) -> list[Pair]:
    """Five (EEG, envelope) pairs, standardised. Each joins one segment of the subject's ten trials."""
    trials = [np.load(path) for path in sorted(folder.glob(f"DTU_S{subject}_*.npz"))]

    def joined(key: str) -> list[np.ndarray]:
        values = np.stack([trial[key].reshape(len(trial[key]), -1) for trial in trials], dtype=np.float64)
        values = (values - values.mean(axis=(0, 1))) / values.std(axis=(0, 1))
        return [np.concatenate(segment) for segment in np.split(values, 5, axis=1)]

    return list(zip(joined("eeg"), joined("envelope"), strict=True))


def ours(folds: Sequence[Pair], test: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The chosen penalty, the weights as (lags, channels), and the output for `test`."""
    sums = [moments([fold], LAGS) for fold in folds]
    penalty, total = best_penalty(sums, PENALTIES), reduce(Moments.plus, sums)
    flat = solve_ridge(*total.covariances()[:2], penalty)
    weights = flat.reshape(len(LAGS), -1, 1)
    return penalty, weights[..., 0], apply_weights(test, weights, LAGS) + (total.y - total.x @ flat) / total.n


def theirs(folds: Sequence[Pair], test: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    # mTRFpy's penalty is for each trial and second, ours for each frame. Its weights run backwards, times the rate.
    eegs, envelopes = (list(side) for side in zip(*folds, strict=True))
    penalties = [penalty * len(eegs[0]) / RATE for penalty in PENALTIES]
    model = TRF(direction=-1)
    scores = model.train(envelopes, eegs, RATE, 0, LAGS[-1] / RATE, penalties, k=len(folds), verbose=False)
    return PENALTIES[np.argmax(scores)], model.weights[:, ::-1, 0].T / RATE, model.predict(response=[test])[0]


def cpu_s(fit: Callable[[Sequence[Pair], np.ndarray], object], pairs: Sequence[Pair]) -> float:
    times = []
    for _ in range(N_RUNS):
        started = time.process_time()
        fit(pairs[1:], pairs[0][0])
        times.append(time.process_time() - started)
    return float(np.median(times))


@threadpool_limits.wrap(limits=1)
def main() -> None:
    folder = real_data() / "dtu"
    if not folder.is_dir():
        raise SystemExit(f"There is no {folder}. Set EEGSPEECH_TEST_DATA to the folder that holds dtu/.")
    print("| Subject | Penalty, ours and mTRFpy's | Weights differ by | Outputs differ by |")
    for subject in sorted({int(path.stem.split("_")[1][1:]) for path in folder.glob("DTU_S*.npz")})[:3]:
        pairs = segments(folder, subject)
        (penalty, *found), (peer_penalty, *expected) = (fit(pairs[1:], pairs[0][0]) for fit in (ours, theirs))
        errors = [np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found, expected, strict=True)]
        print(f"| {subject} | {penalty:g}, {peer_penalty:g} | {errors[0]:.0e} | {errors[1]:.0e} |")
    print("| Input | Ours, CPU s | mTRFpy, CPU s | Times faster |")
    for kind in ("float64", "float32"):
        typed = [(eeg.astype(kind), envelope.astype(kind)) for eeg, envelope in pairs]
        own_s, peer_s = cpu_s(ours, typed), cpu_s(theirs, typed)
        print(f"| {kind} | {own_s:.2f} | {peer_s:.2f} | {peer_s / own_s:.1f} |")


if __name__ == "__main__":
    main()
