"""Events from a trigger channel."""

import numpy as np

from studyio.events import Event

_BLOCK = 2**16
_MOST_STEPS_A_SECOND = 50


def trigger_events(
    signal: np.ndarray, channel: int, sfreq: float, mask: int = -1, code_size: float = 1.0
) -> list[Event]:
    """One event, named by its code, wherever the channel steps to a code other than its idle one."""
    blocks = (
        signal[:, start : start + _BLOCK][channel] / code_size for start in range(0, signal.shape[1], _BLOCK)
    )
    codes = np.concatenate(
        [np.round(np.nan_to_num(b).clip(-(2**31), 2**31)).astype(np.int64) for b in blocks]
    )
    codes &= mask
    steps = np.flatnonzero(np.diff(codes)) + 1
    if len(steps) > _MOST_STEPS_A_SECOND * max(len(codes) / sfreq, 1):  # An analogue signal or a counter.
        return []
    # Unconnected trigger lines float high, so the idle code need not be zero.
    lowest = int(codes.min())
    idle = lowest if np.mean(codes == lowest) > 0.5 else 0
    return [
        Event(step / sfreq, 0.0, str(codes[step])) for step in steps.tolist() if codes[step] not in (0, idle)
    ]
