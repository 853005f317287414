"""Windows that continue one another, whatever their order in the table.

An autoregressive model predicts each window's first samples from every other window's last. At a true seam the
prediction errors are as small as inside a window. That holds after a filter too, which makes EEG more predictable.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from decoding.ridge_regression import solve_ridge

ORDER = 16
_FITTED_SAMPLES, _MOST_FITTED, _RANK_FLOOR = 128, 200, 1e-6
# A seam's squared errors, in units of those inside a window, and its lead over the next best candidate.
_MOST_ERROR, _LEAD_RATIO, _LEAD_SD = 3.0, 1.4, 2.0


def ends_of(eeg: np.ndarray) -> np.ndarray:
    """(2, channels, samples): all that `find_seams` needs of a window of (channels, samples)."""
    return np.array([eeg[:, :_FITTED_SAMPLES], eeg[:, -_FITTED_SAMPLES:]])


def find_seams(ends: Sequence[np.ndarray]) -> list[tuple[int, int]]:
    """The indices of (earlier, later) windows."""
    n_samples = min(each.shape[2] for each in ends)
    if len(ends) < 3 or n_samples < 2 * ORDER:
        return []
    heads = np.array([each[0, :, :n_samples] for each in ends])
    tails = np.array([each[1, :, -n_samples:] for each in ends])
    steps = np.diff(heads[:: -(-len(heads) // _MOST_FITTED)])
    if not len(unmixing := _whitening(steps)):
        return []
    filters = np.array([_prediction_filter(row) for row in (unmixing @ steps).swapaxes(0, 1)])
    heads, tails = unmixing @ heads[..., : ORDER + 1], unmixing @ tails[..., -ORDER - 1 :]
    # The errors across a seam are the sum of a part from each side, so one product compares all pairs.
    still = np.zeros((*heads.shape[:2], ORDER))
    later = _errors(np.concatenate([still, heads[..., :1], np.diff(heads)], axis=2), filters)
    earlier = _errors(np.concatenate([np.diff(tails), -tails[..., -1:], still], axis=2), filters)
    # Where each window's mean was removed, a seam has a step of any height.
    step = filters / np.linalg.norm(filters, axis=1, keepdims=True)
    without_step = (each - (each * step).sum(axis=2, keepdims=True) * step for each in (earlier, later))
    return max(_clear_pairs(earlier, later), _clear_pairs(*without_step), key=len)


def _whitening(steps: np.ndarray) -> np.ndarray:
    """(components, channels). Each window counts alike, so that a few artefacts do not set the scale."""
    scale = np.median(steps.std(axis=2), axis=0)
    inverse = np.divide(1, scale, out=np.zeros(len(scale)), where=scale > 0)
    scaled = steps * inverse[:, None]
    scaled /= np.sqrt((scaled**2).mean(axis=(1, 2), keepdims=True)) + 1e-30
    powers, axes = np.linalg.eigh(np.einsum("wct,wdt->cd", scaled, scaled, optimize=True))
    return axes[:, powers > _RANK_FLOOR * powers.max()].T * inverse


def _prediction_filter(windows: np.ndarray) -> np.ndarray:
    """Weights of a sample and of those before it, whose sum is its prediction error, typically of size 1."""
    unit = windows / (windows.std(axis=1, keepdims=True) + 1e-30)
    rows = sliding_window_view(unit, ORDER + 1, axis=1)[..., ::-1].reshape(-1, ORDER + 1)
    products = rows.T @ rows / len(rows)
    weights = np.append(1.0, -solve_ridge(products[1:, 1:], products[1:, :1], 1e-9))
    errors = sliding_window_view(windows, ORDER + 1, axis=1)[..., ::-1] @ weights
    return weights / (np.median(errors.std(axis=1)) + 1e-30)


def _errors(steps: np.ndarray, filters: np.ndarray) -> np.ndarray:
    return np.einsum("wctk,ck->wct", sliding_window_view(steps, ORDER + 1, axis=2)[..., ::-1], filters)


def _clear_pairs(earlier: np.ndarray, later: np.ndarray) -> list[tuple[int, int]]:
    """Those whose errors are small, and clearly the smallest: as they are, or for the size of the two parts."""
    centre = np.median(later, axis=0)  # Offsets that all windows share cancel anyway.
    a, b = (each.reshape(len(each), -1) for each in (earlier + centre, later - centre))
    if_unrelated = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) + 1e-30
    errors = (if_unrelated + 2 * a @ b.T).clip(1e-30)
    shares = np.log(errors / if_unrelated)
    chance_sd = 1.5 * np.median(np.abs(shares - np.median(shares)))
    pairs = _leading(shares, _LEAD_SD * chance_sd) | _leading(np.log(errors), np.log(_LEAD_RATIO))
    return [pair for pair in pairs.items() if errors[pair] < _MOST_ERROR * a.shape[1]]


def _leading(costs: np.ndarray, lead: float) -> dict[int, int]:
    """Row to column, where a cost is lower by `lead` than any other in its row and in its column."""
    np.fill_diagonal(costs, np.inf)
    best, rows = costs.argmin(axis=1), np.arange(len(costs))
    next_best = np.minimum(np.partition(costs, 1, axis=1)[:, 1], np.partition(costs, 1, axis=0)[1, best])
    is_clear = next_best - costs[rows, best] > lead
    return dict(zip(rows[is_clear].tolist(), best[is_clear].tolist(), strict=True))
