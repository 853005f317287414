"""What each feature adds to a forward model's prediction of held-out EEG, beyond all the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decoding.models.trf import Trf
from decoding.speech.targets import Feature
from evaluation.data.predictions import Prediction
from evaluation.metrics.correlation import pearson_by_column
from evaluation.statistics.intervals import Design, interval, p_above_zero
from studyio.holm import holm


def r_by_channel(predictions: Sequence[Prediction], without: Feature | None = None) -> np.ndarray:
    """(predictions, channels)."""

    def of(one: Prediction) -> np.ndarray:
        trf = one.model.decoder
        assert isinstance(trf, Trf)
        return pearson_by_column(trf.encode_speech(one.example.speech, without=without), one.example.eeg)

    return np.array([of(one) for one in predictions])


def unique_shares(
    full: np.ndarray, gains: dict[Feature, np.ndarray], design: Design
) -> dict[Feature, dict[str, Any]]:
    """`gains` are the falls in `full` without each feature. `share` is null where the whole predicts nothing."""
    whole, by_trial = design.mean(full.mean(axis=1)), [each.mean(axis=1) for each in gains.values()]
    p_values = holm([p_above_zero(each, design) for each in by_trial])
    return {
        feature: {
            "value": design.mean(each),
            "ci95": interval(each, design, (-2.0, 2.0)),
            "share": design.mean(each) / whole
            if interval(full.mean(axis=1), design, (-1, 1))[0] > 0
            else None,
            "p": p_value,
        }
        for feature, each, p_value in zip(gains, by_trial, p_values, strict=True)
    }
