"""The last seconds of a live stream."""

import time
from collections import deque

import numpy as np

from acquisition.streams import Stream, open_inlet


class Tap:
    def __init__(self, stream: Stream, keep_s: float) -> None:
        self.stream, self._keep_s = stream, keep_s
        self._inlet = open_inlet(stream)
        self._chunks: deque[tuple[np.ndarray, np.ndarray]] = deque()

    def pull(self) -> int:
        """Take in what has arrived, without waiting. Returns how many samples that was."""
        n_new, n_most = 0, max(1024, round(self.stream.sfreq / 4))
        while True:
            samples, stamps = self._inlet.pull_chunk(max_samples=n_most, as_numpy=True)
            if len(stamps):
                self._chunks.append((np.array(samples, np.float32), np.array(stamps)))
            n_new += len(stamps)
            if len(stamps) < n_most:
                break
        while self._chunks and self._chunks[0][1][-1] < self._chunks[-1][1][-1] - self._keep_s:
            self._chunks.popleft()
        return n_new

    def recent(self, since: float = -np.inf) -> tuple[np.ndarray, np.ndarray]:
        """(channels, samples), and their stamps on the source's clock."""
        chunks = [chunk for chunk in self._chunks if chunk[1][-1] >= since]
        if not chunks:
            return np.zeros((self.stream.n_channels, 0), np.float32), np.zeros(0)
        samples, stamps = (np.concatenate(part) for part in zip(*chunks, strict=True))
        first = int(np.argmax(stamps >= since))
        return samples[first:].T, stamps[first:]

    def gather(self, length_s: float, patience_s: float) -> np.ndarray:
        """Wait for so many seconds of samples. Returns (channels, samples) of what came in time."""
        n_missing, deadline = round(length_s * self.stream.sfreq), time.monotonic() + patience_s
        while n_missing > 0 and time.monotonic() < deadline:
            time.sleep(0.05)
            n_missing -= self.pull()
        return self.recent()[0]

    def close(self) -> None:
        del self._inlet  # pylsl closes a stream when its last reference goes.
