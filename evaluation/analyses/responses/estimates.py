"""Each subject's response function, fitted on all their data, and what each part of the speech adds to the mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import median_low

import numpy as np

from decoding.data.example import Example
from decoding.data.mapped import being_read
from decoding.data.stimulus import TIERS
from decoding.data.trials import grouped
from decoding.lagged_regression import moments, padded_for
from decoding.models.trf import Trf
from decoding.ridge_regression import solve_ridge
from evaluation.data.models import FittedModel
from studyio.progress import progress

# Enough for a sign-flip test to reach p = 0.0005.
N_PARTS = 12


@dataclass(frozen=True)
class Responses:
    """Arrays end in (lags, feature columns, channels), in volts for each SD of a feature or for each onset.

    `by_part` has an estimate from each of some equal parts of the speech, over all subjects. Unlike folds, those share
    no EEG. Their mean is the mean of `by_subject`.
    """

    by_subject: dict[str, np.ndarray]
    by_part: np.ndarray
    penalties: dict[str, float]


def _speech(example: Example) -> object:
    return example.trial.content, example.part.stretch


def responses_of(models: Sequence[FittedModel]) -> Responses:
    """With the median of the models' penalties for everyone, so that subjects' sizes can be compared."""
    trf = models[0].decoder
    assert isinstance(trf, Trf)
    penalties = {name: median_low(m.decoder.facts["penalties"][name] for m in models) for name in trf.columns}
    subjects: dict[str, list[Example]] = {}
    for model in reversed(models):
        subjects |= grouped(
            [*model.train, *model.validation, *model.test], lambda example: example.trial.subject
        )
    lengths = {_speech(example): len(example) for own in subjects.values() for example in own}
    starts = dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False))
    edges = np.append(np.arange(N_PARTS) * sum(lengths.values()) // N_PARTS, np.iinfo(np.int32).max)
    units = np.ones(trf.shape.n_outputs)
    for name in TIERS.keys() & trf.columns.keys():
        units[trf.columns[name]] = trf.speech_scale.sd[trf.columns[name]]
    by_subject, by_part = {}, np.zeros(())
    for subject in progress(sorted(subjects), "Fitting responses on all data"):
        own = [(example, edges - starts[_speech(example)]) for example in subjects[subject]]
        parts = _by_part(trf, own, np.array(list(penalties.values()))[trf.bands]) / units[:, None]
        by_subject[subject], by_part = parts.mean(axis=0), by_part + parts / len(subjects)
    return Responses(by_subject, by_part, dict(penalties.items()))


def _by_part(trf: Trf, examples: Sequence[tuple[Example, np.ndarray]], penalties: np.ndarray) -> np.ndarray:
    """Each example comes with the frames at which the parts begin and end."""
    lags, scaled = trf.speech_lags, trf.speech_scale.apply
    total = moments(((scaled(e.speech), being_read(e.unscaled_eeg)) for e, _ in examples), lags)
    cross = np.zeros((N_PARTS, *total.xy.shape))
    for example, edges in examples:
        speech, eeg = (
            padded_for(scaled(example.speech), lags),
            being_read(example.unscaled_eeg) - total.y / total.n,
        )
        for part, (start, stop) in enumerate(pairwise(edges.clip(0, len(eeg)))):
            if start < stop:
                cross[part] += np.vstack(
                    [speech[start + k : stop + k].T @ eeg[start:stop] for k in range(len(lags))]
                )
                cross[part] -= np.outer(total.x / total.n, eeg[start:stop].sum(axis=0))
    weights = solve_ridge(total.covariances()[0], np.hstack(list(cross)) * N_PARTS / total.n, penalties)
    return np.moveaxis(weights.reshape(len(lags), -1, N_PARTS, len(total.y)), 2, 0)[:, ::-1]
