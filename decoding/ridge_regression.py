"""The one solver of ridge regression, primal or dual."""

import numpy as np
import scipy.linalg


def solve_ridge(gram: np.ndarray, cross: np.ndarray, penalty: float | np.ndarray) -> np.ndarray:
    """The weights (gram + penalty * I)^-1 @ cross, for a covariance or a kernel matrix. Penalties may be by column."""
    regularised = gram.copy()
    regularised.flat[:: len(gram) + 1] += penalty
    try:
        factor = scipy.linalg.cho_factor(regularised.T, lower=True, overwrite_a=True, check_finite=False)
    except scipy.linalg.LinAlgError:
        # The penalty is lost in rounding, and the columns are not independent.
        return np.linalg.lstsq(gram, cross)[0]
    return scipy.linalg.cho_solve(factor, cross, check_finite=False)


def relative_penalty(gram: np.ndarray, share: float) -> float:
    """A share of the mean variance."""
    return float(share * (gram.diagonal().mean() or 1.0))
