"""Dynamic time warping that follows one signal, row by row, with another at half to twice its speaking rate.

Unbounded DTW does badly on noisy signals: it holds one lucky sample against the whole of the other.
"""

import numba
import numpy as np


@numba.njit(cache=True)
def accumulated_costs(costs: np.ndarray, penalty: float) -> np.ndarray:
    """The cheapest way to each cell of (first, second) costs, from anywhere in the first row.

    Every row is paid for once, and `penalty` for each column that is skipped or taken twice.
    """
    total = np.empty(costs.shape)
    total[0] = costs[0]
    for row in range(1, costs.shape[0]):
        for column in range(costs.shape[1]):
            total[row, column] = costs[row, column] + min(_ways_in(costs, total, row, column, penalty))
    return total


@numba.njit(cache=True, inline="always")
def _ways_in(
    costs: np.ndarray, total: np.ndarray, row: int, column: int, penalty: float
) -> tuple[float, float, float]:
    """At the same speaking rate, by skipping a column, and by taking this column twice."""
    even = total[row - 1, column - 1] if column >= 1 else np.inf
    fast = total[row - 1, column - 2] + penalty if column >= 2 else np.inf
    slow = (
        total[row - 2, column - 1] + costs[row - 1, column] + penalty if row >= 2 and column >= 1 else np.inf
    )
    return even, fast, slow


@numba.njit(cache=True)
def best_columns(costs: np.ndarray, penalty: float) -> np.ndarray:
    """The column of each row on the cheapest path. There must be more than half as many columns as rows."""
    total = accumulated_costs(costs, penalty)
    columns = np.empty(len(costs), np.int64)
    row, column = len(costs) - 1, int(total[-1].argmin())
    while row > 0:
        columns[row] = column
        even, fast, slow = _ways_in(costs, total, row, column, penalty)
        if slow < min(even, fast):
            row -= 1
            columns[row] = column
        row, column = row - 1, column - (2 if fast < even and fast <= slow else 1)
    columns[0] = column
    return columns


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(first, second) between the rows of two arrays."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)
    return np.maximum(squares - 2 * first @ second.T, 0).astype(np.float64)


def margin_for(n_rows: int, n_columns: int) -> int:
    """Columns of silence to put at each end of the second signal, so that either may start or end first."""
    return max(n_rows // 4, (n_rows - n_columns) // 2) + 1
