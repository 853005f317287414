"""What the permutation tests over a decoder's stored outputs share."""

import numpy as np

_MOST_TRIALS_FOR_MANY = 1000
# Under cross-validation a chance likeness of two trials scores twice, once with each as the test, which doubles the
# variance of a linear score. A choice of one word keeps at most 2 / pi of that increase. A correlation on real EEG,
# refitted to hundreds of wrong envelopes, keeps about as much.
_ADDED_VARIANCE = 0.62


def n_permutations(n_trials: int) -> int:
    return 999 if n_trials <= _MOST_TRIALS_FOR_MANY else 399


def widened(scores: np.ndarray, cross_validated: float) -> np.ndarray:
    """A trial's scores by permutation, with the variance that cross-validation adds and stored outputs lack.

    Without it, a test at 1% passes about 5% of real nulls.
    """
    mean = scores.mean()
    return (mean + np.sqrt(1 + _ADDED_VARIANCE * cross_validated) * (scores - mean)).astype(np.float32)
