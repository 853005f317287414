"""A signal thinned out for drawing."""

import numpy as np


class Trace:
    """The lowest and highest sample of each short segment: plain decimation would alias the hum away.

    `low` and `high` are (channels, segments), and `stamps` has each segment's last stamp.
    """

    def __init__(self, n_channels: int, sfreq: float, points_a_second: int, keep_s: float) -> None:
        self._step = max(1, round(sfreq / points_a_second))
        self.step_s = self._step / sfreq
        self._n_kept = round(keep_s / self.step_s)
        self.low = self.high = self._waiting = np.zeros((n_channels, 0))
        self.stamps = self._waiting_stamps = np.zeros(0)

    def add(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """`samples` are (channels, samples)."""
        samples, stamps = np.hstack([self._waiting, samples]), np.r_[self._waiting_stamps, stamps]
        n_whole = len(stamps) - len(stamps) % self._step
        self._waiting, self._waiting_stamps = samples[:, n_whole:], stamps[n_whole:]
        if n_whole:
            segments = samples[:, :n_whole].reshape(len(samples), -1, self._step)
            self.low = np.hstack([self.low, segments.min(axis=2)])[:, -self._n_kept :]
            self.high = np.hstack([self.high, segments.max(axis=2)])[:, -self._n_kept :]
            self.stamps = np.r_[self.stamps, stamps[self._step - 1 : n_whole : self._step]][-self._n_kept :]

    def between(self, start: float, end: float) -> slice | None:
        """The segments of that time, or None if they are not all here."""
        if not len(self.stamps) or start < self.stamps[0] or end > self.stamps[-1]:
            return None
        return slice(*np.searchsorted(self.stamps, [start, end]))
