"""First and second differences of frames over time."""

import numpy as np

DELTA_FRAMES = 9


def add_deltas(frames: np.ndarray) -> np.ndarray:
    """(frames, features) to (frames, 3 * features): the features, their deltas, their delta-deltas.

    Both are Savitzky-Golay derivatives over 9 frames, as from `librosa.feature.delta`.
    A trial shorter than that is extended with its first and last frame.
    """
    from scipy.signal import savgol_filter

    frames = np.asarray(frames, dtype=np.result_type(frames, np.float32))
    mode = "interp" if len(frames) >= DELTA_FRAMES and np.isfinite(frames).all() else "nearest"
    deltas = [savgol_filter(frames, DELTA_FRAMES, order, deriv=order, axis=0, mode=mode) for order in (1, 2)]
    return np.concatenate([frames, *deltas], axis=-1)
