"""How much each source counts in the output."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import nnls

from decoding.data.mapped import being_read
from decoding.models.best_envelope.options import Source
from decoding.models.best_envelope.scaling import centred
from decoding.models.best_envelope.trials import Fitted, ScaledTrial, r_by_trial

# Many studies have nothing in their beta power, and the best of many settings then still scores above 0.
_POWER_STANDARD_ERRORS = 3


def blend(fitted: Mapping[Source, Fitted], trials: Sequence[ScaledTrial]) -> dict[str, Any]:
    """The facts of each source, with its weight from non-negative least squares on held-out outputs."""
    scores = {source: r_by_trial(each.held_out, trials) for source, each in fitted.items()}
    used = [source for source in fitted if source != "power" or _is_clear(scores[source])] or list(fitted)

    def outputs() -> Iterator[np.ndarray]:
        by_trial = zip(*(fitted[source].held_out for source in used), strict=True)
        return (centred(being_read(np.column_stack(own))) for own in by_trial)

    # The triangular factor of outputs and envelope has the same least squares, in a few rows.
    factor = np.zeros((0, len(used) + 1))
    for own, trial in zip(outputs(), trials, strict=True):
        factor = np.linalg.qr(np.vstack([factor, np.hstack([own, trial.features[:, :1]])])).R
    weights = nnls(factor[:, :-1], factor[:, -1])[0]
    if not weights.any():
        # A constant output would hide from the controls what the decoder does.
        weights[:] = 1 / len(weights)
    weight_of = dict(zip(used, weights.tolist(), strict=True))
    sources = {
        source: each.choice | {"inner_r": float(scores[source].mean()), "weight": weight_of.get(source, 0.0)}
        for source, each in fitted.items()
    }
    blended = r_by_trial((each @ weights for each in outputs()), trials)
    return {"inner_r": float(blended.mean()), "sources": sources}


def _is_clear(r: np.ndarray) -> bool:
    return bool(r.mean() * np.sqrt(len(r) - 1) > _POWER_STANDARD_ERRORS * r.std())
