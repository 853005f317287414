"""Ridge at its best: its lags, low-pass and penalty are all chosen on the inner folds that `best-envelope` uses."""

from collections import Counter
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from decoding.corpus import Corpus
from decoding.data.example import Example
from decoding.data.splits import make_split
from decoding.data.trials import grouped, select_trials
from decoding.lagged_regression import Moments, apply_weights, held_out_correlations, lags_in_frames, moments
from decoding.models.best_envelope.trials import shared_folds
from decoding.recipe import load_recipe
from decoding.ridge_regression import solve_ridge
from evaluation.metrics.correlation import mean_pearson
from studyio.study import Study

LOW_PASSES_HZ, LAGS_S, PENALTIES = (0, 12, 6), ((0, 0.25), (-0.1, 0.4)), (0.003, 0.03, 0.2, 1.0, 5.0)


def fitted(train: list[Example], test: list[Example], lags: range) -> tuple[float, list[dict[str, Any]]]:
    """One subject's best r on the inner folds, and the test scores at that penalty."""
    folds = [moments(((e.eeg, e.speech) for e in fold), lags) for fold in shared_folds(train, 4)]
    total = reduce(Moments.plus, folds)
    inner = np.mean([held_out_correlations(total, fold, PENALTIES) for fold in folds], axis=0)
    xx, xy, _ = (part.astype(np.float32) for part in total.covariances())
    weights = solve_ridge(xx, xy, PENALTIES[inner.argmax()]).reshape(len(lags), -1, 1)
    return float(inner.max()), [
        {
            "subject": e.trial.subject,
            "stretch": list(e.part.stretch or ()),
            "score": mean_pearson(e.speech, apply_weights(e.eeg, weights, lags)),
        }
        for e in test
    ]


@threadpool_limits.wrap(limits=1)
def tuned_ridge(study: Path) -> list[dict[str, Any]]:
    """Rows as in a run's `trials`. Each fold takes the lags and low-pass with the best mean over subjects."""
    recordings, best = Study(study).recordings(), dict[int, tuple[float, str, list[dict[str, Any]]]]()
    for low_pass_hz, lags_s in product(LOW_PASSES_HZ, LAGS_S):
        recipe = load_recipe("ridge-envelope", overrides=[f"cleaning.high_hz={low_pass_hz}"])
        trials = select_trials(recordings, recipe.data, recipe.needs())
        corpus = Corpus(recordings, {trial.id: trial for trial in trials}, recipe, ())
        for number, fold in enumerate(make_split(trials, recipe.split, recipe.seed).folds):
            frontend = corpus.fit_frontend(fold)
            train, test = (
                grouped(corpus.examples(side, frontend), lambda e: e.trial.subject)
                for side in (fold.train, fold.test)
            )
            found = [fitted(train[name], test[name], lags_in_frames(lags_s, frontend.sfreq)) for name in test]
            inner_r = float(np.mean([r for r, _ in found]))
            if number not in best or inner_r > best[number][0]:
                choice = f"lags {lags_s} s, low-pass {low_pass_hz or 'none'}"
                best[number] = inner_r, choice, [row for _, rows in found for row in rows]
    print("Tuned ridge chose, in so many folds:", dict(Counter(choice for _, choice, _ in best.values())))
    return [row for _, _, rows in best.values() for row in rows]
