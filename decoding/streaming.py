"""Steps that take frames as they come, and give what the whole sequence at once would have given."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

NO_FRAMES = np.zeros((0, 0), np.float32)


class FrameStream(Protocol):
    """An output frame waits for `delay` later input frames, or for the `last` call."""

    delay: int

    def __call__(self, frames: np.ndarray, last: bool, /) -> np.ndarray: ...


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Along time. An empty one need not know its width."""
    return np.concatenate([first, second]) if len(first) and len(second) else first if len(first) else second


class Sliding:
    """For a `function` that reads at most `before` and `after` frames around each, and needs `fewest` in all."""

    def __init__(
        self, function: Callable[[np.ndarray], Any], before: int, after: int, fewest: int = 1
    ) -> None:
        self._function, self._before, self.delay, self._fewest = function, before, after, fewest
        self._kept, self._n_given = NO_FRAMES, 0

    def __call__(self, frames: np.ndarray, last: bool) -> np.ndarray:
        self._kept = joined(self._kept, frames)
        n_ready = len(self._kept) - (0 if last else self.delay)
        if n_ready <= self._n_given or (len(self._kept) < self._fewest and not last):
            return NO_FRAMES
        output = self._function(self._kept)[self._n_given : n_ready]
        n_spent = max(n_ready - self._before, 0)
        self._kept, self._n_given = self._kept[n_spent:], n_ready - n_spent
        return output


class Carried:
    """For a network with a state. `step` takes frames and the state, None at first, and returns both.

    The network answers `delay` frames late, and was trained with zeros after the end.
    """

    def __init__(self, step: Callable[[np.ndarray, Any], tuple[np.ndarray, Any]], delay: int) -> None:
        self._step, self.delay, self._n_early = step, delay, delay
        self._state: Any = None
        self._ending = NO_FRAMES

    def __call__(self, frames: np.ndarray, last: bool) -> np.ndarray:
        if len(frames):
            self._ending = np.zeros((self.delay, frames.shape[1]), frames.dtype)
        if not len(frames := joined(frames, self._ending) if last else frames):
            return NO_FRAMES
        output, self._state = self._step(frames, self._state)
        output, self._n_early = output[self._n_early :], max(self._n_early - len(output), 0)
        return output
