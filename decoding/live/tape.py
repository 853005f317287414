"""The recent EEG, with the places where it is broken."""

from bisect import bisect_left, insort
from collections import deque
from itertools import groupby, pairwise

import numpy as np


class Tape:
    """Samples are counted from the first, lost ones included. `end` is the number of the next."""

    def __init__(self) -> None:
        self.end = 0
        self._chunks: deque[tuple[int, np.ndarray]] = deque()
        self._breaks: list[int] = []

    def add_seam(self, sample: int) -> None:
        insort(self._breaks, sample)

    def append(self, start: int, samples: np.ndarray) -> None:
        """(channels, samples). What lies between `end` and `start` is a gap."""
        if start > self.end:
            self.add_seam(self.end)
            self.add_seam(start)
        self._chunks.append((start, samples))
        self.end = start + samples.shape[1]

    def next_break(self, sample: int) -> int:
        """The first seam, edge of a gap or end, at or after a sample."""
        index = bisect_left(self._breaks, sample)
        return min([self.end, *self._breaks[index : index + 1]])

    def split(self, start: int, stop: int) -> list[tuple[int, int]]:
        inner = self._breaks[bisect_left(self._breaks, start + 1) : bisect_left(self._breaks, stop)]
        return list(pairwise(dict.fromkeys([start, *inner, stop])))

    def segments(self, first: int, stop: int) -> list[tuple[int, np.ndarray]]:
        """The start and a copy of each unbroken segment within these samples."""
        parts = [
            (low, samples[:, low - start : high - start])
            for start, samples in self._chunks
            if start < stop and start + samples.shape[1] > first
            for low, high in self.split(max(start, first), min(start + samples.shape[1], stop))
        ]
        runs = [list(run) for _, run in groupby(parts, lambda part: bisect_left(self._breaks, part[0] + 1))]
        return [(run[0][0], np.hstack([samples for _, samples in run])) for run in runs]

    def forget(self, before: int) -> None:
        while self._chunks and self._chunks[0][0] + self._chunks[0][1].shape[1] <= before:
            self._chunks.popleft()
