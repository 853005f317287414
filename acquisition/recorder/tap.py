"""One stream on its way from an LSL inlet to the file."""

import contextlib
import math
import time
from collections import deque
from typing import Any

from acquisition.lsl import load_pylsl
from acquisition.recorder.health import StreamHealth
from acquisition.streams import NO_STREAM_ADVICE, Stream, open_inlet
from acquisition.xdf.writer import XdfWriter
from studyio.errors import UserError

STALL_S = 1.25
# A killed recorder loses what came since the last pull; each pull costs processor time.
PULL_EVERY_S = 0.025
_OFFSET_EVERY_S = 1.0
_RATE_WINDOW_S = 3.0
_ANSWER_S = 10.0
_DRAIN_AT_LEAST_S, _DRAIN_AT_MOST_S = 0.4, 3.0


def _identity(stream: Stream) -> tuple[object, ...]:
    return str(stream), stream.source_id, stream.hostname, stream.channel_format


class Tap:
    def __init__(self, stream: Stream) -> None:
        self._pylsl = load_pylsl()
        self.stream = stream
        self._inlet: Any = open_inlet(stream)
        try:
            self.xml: str = self._inlet.info(_ANSWER_S).as_xml()
            self._inlet.time_correction(_ANSWER_S)
        except RuntimeError:
            raise UserError(f"The LSL stream {stream} stopped answering. {NO_STREAM_ADVICE}") from None
        self.stop_at = math.inf
        self._n_samples = 0
        self._last_arrival = time.monotonic()
        self._last_stamp, self._offset = -math.inf, math.nan
        self._counts: deque[tuple[float, int]] = deque()
        self._pull_size = max(64, math.ceil(stream.sfreq / 8))

    def run(self, writer: XdfWriter, stream_id: int) -> None:
        """Record until all that was sent before `stop_at`, on the LSL clock, is in the file."""
        offset_due = 0.0
        while True:
            drained = self._is_drained()
            try:
                if self._inlet is None:
                    self._reconnect()
                elif self._pull(writer, stream_id) and time.monotonic() >= offset_due:
                    self._note_offset(writer, stream_id)
                    offset_due = time.monotonic() + _OFFSET_EVERY_S
            except self._pylsl.util.LostError:
                self._inlet = None
            if drained:
                self._inlet = None
                return

    def _is_drained(self) -> bool:
        waited = self._pylsl.local_clock() - self.stop_at
        if waited < _DRAIN_AT_LEAST_S:
            return False
        caught_up = not self.stream.sfreq or self._last_stamp + self._offset >= self.stop_at
        return caught_up or time.monotonic() - self._last_arrival > STALL_S or waited > _DRAIN_AT_MOST_S

    def _pull(self, writer: XdfWriter, stream_id: int) -> bool:
        """Write all that has arrived, and say whether the source seems to be there."""
        # Markers are few and precious: each is written the moment it comes.
        wait = {} if self.stream.sfreq else {"timeout": 0.1, "min_samples": 1}
        if self.stream.sfreq:
            time.sleep(PULL_EVERY_S)
        while True:
            values, stamps = self._inlet.pull_chunk(max_samples=self._pull_size, as_numpy=True, **wait)
            if len(stamps):
                writer.add_samples(stream_id, values, stamps)
                self._n_samples += len(stamps)
                self._last_arrival, self._last_stamp = time.monotonic(), stamps[-1]
            if len(stamps) < self._pull_size:
                return bool(len(stamps)) or not self.stream.sfreq

    def _note_offset(self, writer: XdfWriter, stream_id: int) -> None:
        with contextlib.suppress(self._pylsl.util.TimeoutError):
            offset = self._inlet.time_correction(0.0)
            # liblsl repeats its last measurement until it has a new one, also when the source is gone.
            if offset != self._offset:
                writer.add_clock_offset(stream_id, self._pylsl.local_clock() - offset, offset)
                self._offset = offset

    def _reconnect(self) -> None:
        """liblsl finds a returning source by its source id. This finds one that has none."""
        found = [
            Stream.from_xml(info.as_xml())
            for info in self._pylsl.resolve_streams(0.5)
            if info.channel_count()
        ]
        twins = [stream for stream in found if _identity(stream) == _identity(self.stream)]
        if len(twins) == 1:
            with contextlib.suppress(UserError):
                self._inlet = open_inlet(twins[0])

    def health(self) -> StreamHealth:
        now, sfreq = time.monotonic(), self.stream.sfreq
        self._counts.append((now, self._n_samples))
        while now - self._counts[0][0] > _RATE_WINDOW_S:
            self._counts.popleft()
        then, earlier = self._counts[0]
        rate_hz = (self._n_samples - earlier) / (now - then) if now - then > 0.5 else sfreq
        stalled = bool(sfreq) and now - self._last_arrival > max(STALL_S, 2 / sfreq)
        return StreamHealth(self.stream.name, self._n_samples, rate_hz, stalled)
