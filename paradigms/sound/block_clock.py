"""The time of each block of one direction: by the driver's reports if they can be true, or else by counting."""

from collections import deque
from typing import Literal

import numpy as np

from paradigms.sound.converter_clock import ConverterClock
from paradigms.sound.devices import Direction

TimeSource = Literal["driver", "counted"]

_PROBATION_S, _JUDGED_S = 1.25, 1.0
# A callback is only ever late, so the earliest of the recent ones tells the time.
_EARLIEST_OF_S = 1.0
# Windows wakes a thread to the millisecond at best.
_COUNTED_STEADY_S = 0.0015
_MOST_RATE_ERROR, _MOST_UNREPORTED_S = 0.25, 2.5


def are_possible(
    elapsed: np.ndarray, called: np.ndarray, reported: np.ndarray, leads_s: tuple[float, float]
) -> bool:
    """Whether reports advance at the sample rate, and lie between `leads_s` ahead of their callback.

    Each array has one value in seconds for each block.
    """
    half = len(elapsed) // 2
    rate = np.median((reported[half:] - reported[:-half]) / (elapsed[half:] - elapsed[:-half]))
    return bool(abs(rate - 1) < _MOST_RATE_ERROR and leads_s[0] < np.median(reported - called) < leads_s[1])


class BlockClock:
    """`source` is None until the driver's reports have been judged. `n_slips` runs on over restarts.

    `may_run_ahead` is for an input from a sound server, whose loop-back hands samples over before their time.
    """

    def __init__(self, rate: int, direction: Direction, *, may_run_ahead: bool = False) -> None:
        self._rate, self._direction, self._may_run_ahead = rate, direction, may_run_ahead
        self.source: TimeSource | None = None
        self._converter, self._n_earlier_slips = ConverterClock(rate), 0
        self.restart(0.0)

    def restart(self, buffer_s: float) -> None:
        """For a stream that is opened anew. `buffer_s` is the latency that it states."""
        self._n_earlier_slips, self._converter = self.n_slips, self._new_converter()
        self._buffer_s, self.elapsed_s = buffer_s, 0.0
        self._clock_offsets: deque[float] = deque(maxlen=100)
        self._origins: deque[tuple[float, float]] = deque()
        self._reports: list[tuple[float, float, float]] = []

    @property
    def has_slipped(self) -> bool:
        """Since the stream was opened."""
        return self._converter.n_slips > 0

    @property
    def n_slips(self) -> int:
        return self._n_earlier_slips + self._converter.n_slips

    @property
    def is_steady(self) -> bool:
        return self.source is not None and self._converter.is_steady

    def stamp(
        self, called: float, driver_now: float, converter_time: float, n_samples: int, *, slipped: bool
    ) -> float:
        """The first sample's time on the LSL clock, on which the callback was `called`.

        `driver_now` and `converter_time` are PortAudio's, on a clock of its own.
        """
        self._clock_offsets.append(called - driver_now)
        reported = converter_time + min(self._clock_offsets) if driver_now else called
        if self.source is None:
            self._judge(called, reported)
        time = reported if self.source == "driver" else self._counted(called, n_samples, slipped=slipped)
        self.elapsed_s += n_samples / self._rate
        return self._converter.stamp(time, n_samples, slipped=slipped) if self.source else time

    def _judge(self, called: float, reported: float) -> None:
        self._reports += [(self.elapsed_s, called, reported)] * (self.elapsed_s > _PROBATION_S - _JUDGED_S)
        if self.elapsed_s >= _PROBATION_S:
            elapsed, calls, reports = np.transpose(self._reports)
            is_trusted = are_possible(
                elapsed, calls, reports, self._possible_leads_s(elapsed[1] - elapsed[0])
            )
            self.source = "driver" if is_trusted else "counted"
            self._converter = self._new_converter()

    def _possible_leads_s(self, block_s: float) -> tuple[float, float]:
        """A block is recorded before it is handed over, and is played after those in the buffer."""
        most_s = self._buffer_s + _MOST_UNREPORTED_S
        if self._direction == "output":
            return self._buffer_s / 4, most_s
        return -most_s, most_s if self._may_run_ahead else -block_s / 2

    def _new_converter(self) -> ConverterClock:
        is_counted = self.source == "counted"
        return ConverterClock(self._rate, _COUNTED_STEADY_S) if is_counted else ConverterClock(self._rate)

    def _counted(self, called: float, n_samples: int, *, slipped: bool) -> float:
        """Lost samples make every later callback late, and so show as a slip."""
        origins, origin = self._origins, called - self.elapsed_s
        while origins and (slipped or origins[-1][1] >= origin):
            origins.pop()
        origins.append((self.elapsed_s, origin))
        while origins[0][0] < self.elapsed_s - _EARLIEST_OF_S:
            origins.popleft()
        lead_s = -n_samples / self._rate if self._direction == "input" else self._buffer_s
        return origins[0][1] + self.elapsed_s + lead_s
