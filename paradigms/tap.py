"""The last seconds of a live stream."""

import time
from collections import deque

import numpy as np

from acquisition.alignment.timeline import build_timeline
from acquisition.live.inlets import clock_offset
from acquisition.streams import Stream, open_inlet

_ANSWER_S = 5.0


class Tap:
    def __init__(self, stream: Stream, keep_s: float) -> None:
        self.stream, self._keep_s = stream, keep_s
        self._inlet = open_inlet(stream)
        clock_offset(self._inlet, _ANSWER_S)
        self._chunks: deque[tuple[np.ndarray, np.ndarray]] = deque()

    def pull(self) -> int:
        """Take in what has arrived, without waiting. Returns how many samples that was."""
        n_new, n_most = 0, max(1024, round(self.stream.sfreq / 4))
        while True:
            samples, stamps = self._inlet.pull_chunk(max_samples=n_most, as_numpy=True)
            if len(stamps):
                times = np.array(stamps) + clock_offset(self._inlet) - self.stream.latency_s
                self._chunks.append((np.array(samples, np.float32), times))
            n_new += len(stamps)
            if len(stamps) < n_most:
                break
        while self._chunks and self._chunks[0][1][-1] < self._chunks[-1][1][-1] - self._keep_s:
            self._chunks.popleft()
        return n_new

    def recent(self, since: float = -np.inf) -> tuple[np.ndarray, np.ndarray]:
        """(channels, samples), and their stamps on this computer's clock, less the declared latency."""
        chunks = [chunk for chunk in self._chunks if chunk[1][-1] >= since]
        if not chunks:
            return np.zeros((self.stream.n_channels, 0), np.float32), np.zeros(0)
        samples, stamps = (np.concatenate(part) for part in zip(*chunks, strict=True))
        first = int(np.argmax(stamps >= since))
        return samples[first:].T, stamps[first:]

    def latest(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """As `recent`, but the last so many samples of those that are kept."""
        chunks = [(np.zeros((0, self.stream.n_channels), np.float32), np.zeros(0))]
        n_found = 0
        for chunk in reversed(self._chunks):
            if n_found >= n_samples:
                break
            chunks.append(chunk)
            n_found += len(chunk[1])
        samples, stamps = (np.concatenate(part[::-1])[-n_samples:] for part in zip(*chunks, strict=True))
        return samples.T, stamps

    def dejittered(self) -> tuple[np.ndarray, np.ndarray]:
        """All that is kept, at the times that import would give it. Our own sound's stamps are even already."""
        samples, stamps = self.recent()
        if self.stream.type == "Audio" or len(stamps) < self.stream.sfreq:
            return samples, stamps
        timeline = build_timeline(stamps, len(stamps), self.stream.sfreq)
        clock = timeline.clocks[-1]
        segments = [segment for segment in timeline.segments if segment.position >= clock.positions[0]]
        kept = np.concatenate([np.arange(segment.start, segment.stop) for segment in segments])
        positions = np.concatenate([np.arange(segment.position, segment.end) for segment in segments])
        return samples[:, kept], clock.time_at(positions)

    def gather(self, length_s: float, patience_s: float) -> np.ndarray:
        """Wait for so many seconds of samples. Returns (channels, samples) of what came in time."""
        n_missing, deadline = round(length_s * self.stream.sfreq), time.monotonic() + patience_s
        while n_missing > 0 and time.monotonic() < deadline:
            time.sleep(0.05)
            n_missing -= self.pull()
        return self.recent()[0]

    def close(self) -> None:
        del self._inlet  # pylsl closes a stream when its last reference goes.
