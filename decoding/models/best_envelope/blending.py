"""How much each source counts in the output."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import nnls

from decoding.models.best_envelope.options import Source
from decoding.models.best_envelope.pieces import Fitted, Piece, r_by_piece
from decoding.models.best_envelope.steadying import centred

# Many studies have nothing in their beta power, and the best of many settings then still scores above 0.
_POWER_STANDARD_ERRORS = 3


def blend(fitted: Mapping[Source, Fitted], pieces: Sequence[Piece]) -> dict[str, Any]:
    """The facts of each source, with its weight from non-negative least squares on held-out outputs."""
    scores = {source: r_by_piece(each.held_out, pieces) for source, each in fitted.items()}
    used = [source for source in fitted if source != "power" or _is_clear(scores[source])] or list(fitted)
    by_piece = zip(*(fitted[source].held_out for source in used), strict=True)
    outputs = [centred(np.column_stack(own)) for own in by_piece]
    weights = nnls(np.vstack(outputs), np.concatenate([piece.features[:, 0] for piece in pieces]))[0]
    if not weights.any():
        # A constant output would hide from the controls what the decoder does.
        weights[:] = 1 / len(weights)
    weight_of = dict(zip(used, weights.tolist(), strict=True))
    sources = {
        source: each.choice | {"inner_r": float(scores[source].mean()), "weight": weight_of.get(source, 0.0)}
        for source, each in fitted.items()
    }
    blended = r_by_piece([each @ weights for each in outputs], pieces)
    return {"inner_r": float(blended.mean()), "sources": sources}


def _is_clear(r: np.ndarray) -> bool:
    return bool(r.mean() * np.sqrt(len(r) - 1) > _POWER_STANDARD_ERRORS * r.std())
