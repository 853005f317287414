"""The scores of many utterances as means with intervals, in the form that `results.json` has."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evaluation.analyses.speech.comparison import Compared, Comparer
from evaluation.metrics.phonemes import by_group
from evaluation.metrics.speech import MCD_VARIANT
from evaluation.statistics.intervals import Design, interval, share_interval
from studyio.clips import DECODED

_R, _SHARE, _DISTANCE = (-1.0, 1.0), (0.0, 1.0), (0.0, math.inf)


@dataclass(frozen=True)
class Measure:
    label: str
    higher_is_better: bool
    bounds: tuple[float, float]


# In the order in which they are shown: the warped score comes last.
DESCRIPTIONS = {
    "spectrogram_r": Measure("Spectrogram r", True, _R),
    "mfcc_r": Measure("MFCC r", True, _R),
    "mel_corr": Measure("Mel-Corr", True, _R),
    "mcd": Measure("MCD (dB)", False, _DISTANCE),
    "stoi": Measure("STOI", True, _R),
    "rmse": Measure("Waveform RMSE", False, _DISTANCE),
    "nrmse": Measure("Waveform RMSE, normalised", False, _DISTANCE),
    "identification": Measure("Identification", True, _SHARE),
    "listener": Measure("Automatic listener", True, _SHARE),
    "mcd_dtw": Measure("MCD after warping (dB)", False, _DISTANCE),
}


def estimate(
    scores: Sequence[float] | np.ndarray, design: Design, bounds: tuple[float, float]
) -> dict[str, Any]:
    """The mean and its 95% interval, over the scores that are numbers. With none, the value is NaN."""
    values = np.array(scores)
    if not len(kept := np.flatnonzero(np.isfinite(values))):
        return {"value": math.nan, "ci95": (math.nan, math.nan), "n": 0}
    values, design = values[kept], design.where(kept)
    span = share_interval if bounds == _SHARE else interval
    return {"value": design.mean(values), "ci95": span(values, design, bounds), "n": len(values)}


def mean_scores(compared: Sequence[Compared], design: Design) -> dict[str, dict[str, Any]]:
    """By measure and condition. A measure that applies to no utterance is left out."""
    conditions = dict.fromkeys(condition for one in compared for condition in one.scores)
    found = {}
    for key, measure in DESCRIPTIONS.items():
        scores = {c: [one.scores.get(c, {}).get(key, math.nan) for one in compared] for c in conditions}
        estimates = {condition: estimate(each, design, measure.bounds) for condition, each in scores.items()}
        if estimates[DECODED]["n"]:
            found[key] = {condition: each for condition, each in estimates.items() if each["n"]}
    return found


def summarise(compared: Sequence[Compared], comparer: Comparer, design: Design) -> dict[str, Any]:
    measures = mean_scores(compared, design)
    chance = {
        key: float(np.mean([1 / one.n_choices[key] for one in compared if one.n_choices[key] > 1]))
        for key in compared[0].n_choices
        if key in measures
    }
    return {
        "n_items": len(compared),
        "measures": measures,
        "chance": chance,
        "mcd_variant": MCD_VARIANT,
        "listener_note": comparer.listener_note,
        "phonemes": _phonemes(compared),
        "trials": [{"item": one.name, **one.scores, "heard": one.heard} for one in compared],
    }


def _phonemes(compared: Sequence[Compared]) -> Mapping[str, Any]:
    groups: dict[str, dict[str, dict[str, Any]]] = {}
    for condition in compared[0].phones:
        scores = [score for one in compared for score in one.phones[condition]]
        for (criterion, group), means in by_group(scores).items():
            groups.setdefault(criterion, {}).setdefault(group, {})[condition] = means
    sources = [one.aligned_by for one in compared if one.aligned_by]
    return {
        "aligned_by": {source: sources.count(source) for source in sorted(set(sources))},
        "groups": groups,
    }
