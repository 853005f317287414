"""A robust line through clock readings, which bends only where the readings insist."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

# Crystals wander with temperature, and software clocks with load. Seconds between bends, coarsest first.
_KNOT_SPACINGS_S = (300.0, 60.0, 10.0)
_READINGS_PER_KNOT = 12
_MOST_KNOTS = 10_000
_NEGLIGIBLE_S = 5e-5
_ITERATIONS = 15


@dataclass(frozen=True)
class ClockFit:
    """y = levels[group] + a curve through (knots, heights), which goes on straight past its ends."""

    knots: np.ndarray
    heights: np.ndarray
    levels: np.ndarray

    @property
    def slope(self) -> float:
        return float((self.heights[-1] - self.heights[0]) / (self.knots[-1] - self.knots[0]))

    def at(self, x: np.ndarray, group: np.ndarray | int = 0) -> np.ndarray:
        return self.levels[group] + extended(x, self.knots, self.heights, self.slope)


def extended(x: np.ndarray, knots: np.ndarray, heights: np.ndarray, slope: float) -> np.ndarray:
    """Linear interpolation that continues with `slope` outside the knots."""
    return np.interp(x, knots, heights) + slope * (x - np.clip(x, knots[0], knots[-1]))


def block_medians(x: np.ndarray, y: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Fewer readings, with the outliers among them gone."""
    whole = len(x) // size * size
    parts = [(x[a:b], y[a:b]) for a, b in pairwise((0, whole, len(x))) if b > a]
    shaped = [(xs.reshape(-1, min(size, len(xs))), ys.reshape(-1, min(size, len(xs)))) for xs, ys in parts]
    return (
        np.concatenate([xs.mean(axis=1) for xs, _ in shaped]),
        np.concatenate([np.median(ys, axis=1) for _, ys in shaped]),
    )


def _scale(errors: np.ndarray) -> float:
    return max(3.5 * float(np.median(np.abs(errors))), _NEGLIGIBLE_S)


def _solved(
    x: np.ndarray, y: np.ndarray, groups: np.ndarray, knots: np.ndarray, errors: np.ndarray
) -> ClockFit:
    """Least squares, reweighted for Cauchy's loss, starting from the `errors` of an earlier fit."""
    n_groups, rows = int(groups.max()) + 1, np.arange(len(x))
    left = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    share = (x - knots[left]) / (knots[1] - knots[0])
    design = sparse.csr_array(
        (
            np.concatenate([np.ones(len(x)), 1 - share, share]),
            (np.tile(rows, 3), np.concatenate([groups, n_groups + left, n_groups + left + 1])),
        ),
        shape=(len(x), n_groups + len(knots)),
    )
    # A faint pull on the heights makes the solution unique, and leaves what is unknown flat.
    pull = sparse.diags_array(np.r_[np.full(n_groups, 1e-30), np.full(len(knots), 1e-9)])
    for _ in range(_ITERATIONS):
        weights = np.maximum(1 / (1 + (errors / _scale(errors)) ** 2), 1e-12)
        weighted = design.T @ sparse.diags_array(weights)
        solution = spsolve((weighted @ design + pull).tocsc(), weighted @ y)
        errors, before = y - design @ solution, errors
        if np.abs(errors - before).max() < 1e-7:
            break
    return ClockFit(knots, solution[n_groups:], solution[:n_groups])


def fit_clock(x: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> ClockFit:
    """Both axes are seconds. Groups, numbered in order from 0, share the curve and have their own level."""
    groups = np.zeros(len(x), int) if groups is None else groups
    centres = np.array([np.median(part) for part in np.split(y, np.flatnonzero(np.diff(groups)) + 1)])
    y = y - centres[groups]
    first, span = x.min(), max(float(np.ptp(x)), 1e-3)
    best = _solved(x, y, groups, first + np.array([0, span]), y)
    for spacing_s in _KNOT_SPACINGS_S:
        n_knots = int(min(span // spacing_s, (len(x) - len(centres)) // _READINGS_PER_KNOT, _MOST_KNOTS)) + 1
        if n_knots > len(best.knots):
            errors = y - best.at(x, groups)
            finer = _solved(x, y, groups, np.linspace(first, first + span, n_knots), errors)
            left = y - finer.at(x, groups)
            scale = _scale(left)
            gain = np.sum(np.log1p((errors / scale) ** 2) - np.log1p((left / scale) ** 2))
            if 4 * gain > (n_knots - len(best.knots)) * np.log(len(x)):  # The Bayesian information criterion.
                best = finer
    return ClockFit(best.knots, best.heights, best.levels + centres)
