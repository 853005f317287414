"""The search of `trf` beside mTRFpy's banded ridge: the same data, lags, folds and penalties, on one thread.

python -m benchmarks.trf_mtrf
"""

import time
from collections.abc import Sequence
from itertools import product

import numpy as np
from mne.decoding import ReceptiveField
from mtrf.model import TRF
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

from benchmarks.real_data import real_data
from benchmarks.ridge_mtrf import RATE, Pair, segments
from decoding.lagged_regression import moments
from decoding.models.trf import TrfOptions
from decoding.models.trf.banded import BandedRidge

FIRST, LAST, N_FEATURES = -6, 26, 2
PENALTIES = TrfOptions().penalties
Choice = tuple[float, ...]


def with_features(pairs: Sequence[Pair]) -> list[Pair]:
    """(envelope and onsets, EEG)."""
    features = [np.hstack([envelope, np.gradient(envelope, axis=0).clip(0)]) for _, envelope in pairs]
    mean, sd = np.vstack(features).mean(axis=0), np.vstack(features).std(axis=0)
    return [((own - mean) / sd, eeg) for own, (eeg, _) in zip(features, pairs, strict=True)]


def ours(folds: Sequence[Pair], is_exhaustive: bool) -> tuple[Choice, np.ndarray]:
    """The penalties, and the weights as (features, lags, channels)."""
    lags = range(-LAST, 1 - FIRST)
    ridge = BandedRidge([moments([fold], lags) for fold in folds], np.tile(np.arange(N_FEATURES), len(lags)))
    best = (
        ridge.best_of(list(product(PENALTIES, repeat=N_FEATURES)))
        if is_exhaustive
        else ridge.search(PENALTIES)
    )
    return best, ridge.weights(best).reshape(len(lags), N_FEATURES, -1)[::-1].swapaxes(0, 1)


def theirs(folds: Sequence[Pair]) -> tuple[Choice, np.ndarray]:
    # mTRFpy's penalty is for each trial and second, ours for each frame. Its weights are times the rate.
    speech, eeg = (list(side) for side in zip(*folds, strict=True))
    penalties, model = [each * len(eeg[0]) / RATE for each in PENALTIES], TRF(method="banded")
    scores = model.train(
        speech,
        eeg,
        RATE,
        FIRST / RATE,
        LAST / RATE,
        penalties,
        bands=[1] * N_FEATURES,
        k=len(folds),
        verbose=False,
    )
    return list(product(PENALTIES, repeat=N_FEATURES))[np.argmax(scores)], model.weights / RATE


def by_mne(folds: Sequence[Pair], penalties: Choice) -> np.ndarray:
    """It has one penalty, so each feature is scaled to suit its own."""
    speech, eeg = (np.stack(side, axis=1) for side in zip(*folds, strict=True))
    scale = np.sqrt(np.array(penalties) * eeg.shape[0] * eeg.shape[1])
    model = ReceptiveField(FIRST / RATE, LAST / RATE, RATE, estimator=Ridge(1.0, fit_intercept=False)).fit(
        speech / scale, eeg
    )
    return model.coef_.transpose(1, 2, 0) / scale[:, None, None]


@threadpool_limits.wrap(limits=1)
def main() -> None:
    if not (folder := real_data() / "dtu").is_dir():
        raise SystemExit(f"There is no {folder}. Set EEGSPEECH_TEST_DATA to the folder that holds dtu/.")
    print(
        "| Subject | Search | Penalties | Weights differ from mTRFpy's by | From MNE's | CPU s | Times faster |"
    )
    for subject in (1, 3):
        folds, started = with_features(segments(folder, subject)[1:]), time.process_time()
        (peer_choice, expected), peer_s = theirs(folds), time.process_time() - started
        print(f"| {subject} | mTRFpy | {peer_choice} | | | {peer_s:.2f} | |", flush=True)
        for label, is_exhaustive in (("ours, every pair", True), ("ours, as in trf", False)):
            started = time.process_time()
            (choice, found), own_s = ours(folds, is_exhaustive), time.process_time() - started
            errors = " | ".join(
                f"{np.abs(found - b).max() / np.abs(b).max():.0e}" for b in (expected, by_mne(folds, choice))
            )
            print(
                f"| {subject} | {label} | {choice} | {errors} | {own_s:.2f} | {peer_s / own_s:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
