"""How much each source counts in the output."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import nnls

from decoding.data.mapped import being_read
from decoding.models.best_envelope.options import Source
from decoding.models.best_envelope.power import BANDS
from decoding.models.best_envelope.scaling import centred
from decoding.models.best_envelope.trials import Fitted, ScaledTrial, r_by_trial

# Many studies have nothing in their band power, and the best of many settings then still scores above 0.
_POWER_STANDARD_ERRORS = 3


def blend(
    fitted: Mapping[Source, Fitted], trials: Sequence[ScaledTrial], own_share: float = 0.0
) -> dict[str, Any]:
    """The facts of each source, with its weight from non-negative least squares on held-out outputs.

    A subject's weights have `own_share` of those from their trials alone.
    """
    scores = {source: r_by_trial(each.held_out, trials) for source, each in fitted.items()}
    used = [source for source in fitted if source not in BANDS or _is_clear(scores[source])] or list(fitted)

    def outputs() -> Iterator[tuple[np.ndarray, ScaledTrial]]:
        by_trial = zip(*(fitted[source].held_out for source in used), strict=True)
        return zip((centred(being_read(np.column_stack(own))) for own in by_trial), trials, strict=True)

    # The triangular factor of outputs and envelope has the same least squares, in a few rows.
    factors: dict[str, np.ndarray] = {}
    for own, trial in outputs():
        before = factors.get(trial.subject, np.zeros((0, len(used) + 1)))
        factors[trial.subject] = np.linalg.qr(np.vstack([before, np.hstack([own, trial.features[:, :1]])])).R
    shared = _least_squares(np.vstack(list(factors.values())))
    if not shared.any():
        # A constant output would hide from the controls what the decoder does.
        shared[:] = 1 / len(shared)
    weights = {
        subject: (1 - own_share) * shared + own_share * _least_squares(factor)
        for subject, factor in factors.items()
    }
    sources = {
        source: each.choice | {"inner_r": float(scores[source].mean()), "weight": 0.0, "subject_weights": {}}
        for source, each in fitted.items()
    }
    for place, source in enumerate(used):
        by_subject = {subject: float(own[place]) for subject, own in sorted(weights.items())}
        sources[source] |= {"weight": float(shared[place]), "subject_weights": by_subject}
    blended = r_by_trial((own @ weights[trial.subject] for own, trial in outputs()), trials)
    return {"inner_r": float(blended.mean()), "sources": sources}


def _least_squares(factor: np.ndarray) -> np.ndarray:
    return nnls(factor[:, :-1], factor[:, -1])[0]


def _is_clear(r: np.ndarray) -> bool:
    return bool(r.mean() * np.sqrt(len(r) - 1) > _POWER_STANDARD_ERRORS * r.std())
