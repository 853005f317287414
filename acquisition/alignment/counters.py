"""Lost samples, from the counter that many amplifiers send with each one."""

import numpy as np

RESTART = -1
_LEAST_REGULAR = 0.9


def lost_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """How many samples are missing before each one, or `RESTART`. None if this does not count samples."""
    if len(counter) < 3 or not np.isfinite(counter).all() or np.abs(counter - np.round(counter)).max() > 0.3:
        return None
    counts = np.round(counter).astype(np.int64)
    steps = np.diff(counts)
    if (step := int(np.median(steps))) < 1:
        return None
    cycle = int(np.ptp(counts)) + step
    # A counter that was never seen to wrap is a byte if it fits one.
    cycle = cycle if (steps == step - cycle).any() else 256 if 0 <= counts.min() <= counts.max() < 256 else 0
    advance = steps % cycle if cycle else steps
    if np.mean(advance == step) < _LEAST_REGULAR:
        return None
    # A number that comes twice is no loss.
    return np.r_[0, np.where(advance < 0, RESTART, np.maximum(advance // step - 1, 0))]
