"""Live EEG in volts and the events of its markers, on one time line and in an order that a decoder can take."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from acquisition.live.clock import SampleClock, Samples
from acquisition.live.inlets import MarkerInlets, clock_offset
from acquisition.live.phases import PhaseReader
from acquisition.live.replay import REPLAY_END
from acquisition.markers import SESSION_END
from acquisition.recorder.tap import STALL_S
from acquisition.streams import Stream, open_inlet
from acquisition.units import stream_scales
from studyio.errors import notes
from studyio.events import Event

_BUFFER_S, _POLL_S, _PULL_SAMPLES = 600, 0.02, 2048
_MARKERS_S, _EXPECTED_MARKERS_S = 2.5, 10.0
_JUDGE_UNIT_S, _JUDGE_RATE_S, _WRONG_RATE = 1.0, 5.0, 0.02
_FAR_S = 30.0
MARKER_STAMP = "marker_stamp"


class Intake:
    """A context in which the streams are subscribed. It gives up after `patience_s` without a sample.

    `failure` then says so. `unit` overrides the stream's own.
    """

    def __init__(
        self, eeg: Stream, phases: PhaseReader, *, markers: str | None, unit: str | None, patience_s: float
    ) -> None:
        self._eeg, self._phases, self._wanted, self._patience_s = eeg, phases, markers, patience_s
        self._unit, self._scales = unit, np.zeros(0)
        self._clock = SampleClock(eeg.sfreq)
        self._unscaled: list[tuple[np.ndarray, np.ndarray]] = []
        self._markers: list[tuple[float, float, str]] = []
        self._queue: deque[Samples | Event | Stream] = deque()
        self._first_stamp: float | None = None
        self._n_queued, self._offset = 0, 0.0
        self._is_stalled = self._is_over = self._session_is_over = self._rate_is_judged = False
        self._markers_are_far = False
        self.failure: str | None = None

    def __enter__(self) -> Self:
        self._marker_inlets = MarkerInlets(self._eeg, self._wanted)
        try:
            # A replay begins when its EEG is subscribed, so its markers must be first.
            is_expected = self._eeg.is_replay or self._wanted
            self._marker_inlets.has_one.wait(_EXPECTED_MARKERS_S if is_expected else _MARKERS_S)
            self._inlet: Any = open_inlet(self._eeg, _BUFFER_S)
            clock_offset(self._inlet, _EXPECTED_MARKERS_S)
        except BaseException:
            self._marker_inlets.close()
            raise
        self._heard_at = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        self._marker_inlets.close()
        self._inlet = None

    @property
    def has_markers(self) -> bool:
        return self._marker_inlets.has_one.is_set()

    def stamp_of(self, time_s: float) -> float:
        """On this computer's LSL clock."""
        return self._clock.stamp_of(time_s) + self._offset

    def arrivals(self, should_stop: Callable[[], bool]) -> Iterator[Samples | Event | Stream]:
        """Samples, events, and each marker stream that is followed from then on."""
        while not should_stop() and (self._queue or not self._is_over):
            # Also between queued items: liblsl's buffer would overflow without a word behind a slow decoder.
            if not self._is_over:
                self._take_in()
            if self._queue:
                yield self._queue.popleft()

    def _take_in(self) -> None:
        volts, stamps = self._pull()
        silent_s = time.monotonic() - self._heard_at
        self._queue.extend(self._marker_inlets.new_streams())
        self._markers += (markers := self._marker_inlets.pull())
        placed = self._clock.place(volts, stamps, last=silent_s > STALL_S / 2)
        if markers and placed and not self._eeg.is_replay:
            self._judge_marker(markers[-1][0])
        # Events go first, since a seam must be known before the samples after it.
        self._read_markers()
        for samples in placed:
            self._note_gap(samples)
            self._queue.append(samples)
        self._judge_rate()
        self._watch(silent_s)

    def _pull(self) -> tuple[np.ndarray, np.ndarray]:
        wait_s = 0.0 if self._queue else _POLL_S
        while True:
            try:
                values, stamps = self._inlet.pull_chunk(wait_s, _PULL_SAMPLES, min_samples=1, as_numpy=True)
            except RuntimeError:  # A source without a source id is lost for good.
                time.sleep(wait_s)
                break
            if len(stamps):
                self._unscaled.append((values.T, stamps))
                self._heard_at, self._offset = (
                    time.monotonic(),
                    clock_offset(self._inlet) - self._eeg.latency_s,
                )
            if len(stamps) < _PULL_SAMPLES:
                break
            wait_s = 0.0
        # A stream's own unit is held against its first second. A replay's was checked on import.
        n_needed = (
            1 if len(self._scales) or self._unit or self._eeg.is_replay else _JUDGE_UNIT_S * self._eeg.sfreq
        )
        if sum(len(stamps) for _, stamps in self._unscaled) < n_needed:
            return np.zeros((self._eeg.n_channels, 0), np.float32), np.zeros(0)
        values, stamps = (np.concatenate(part, axis=-1) for part in zip(*self._unscaled, strict=True))
        self._unscaled.clear()
        if not len(self._scales):
            scales = stream_scales(self._eeg, values, self._unit or ("uV" if self._eeg.is_replay else None))
            for line in [*scales.assumed, *scales.warnings] if n_needed > 1 else ():
                notes.warning(f"Note: {line}")
            self._scales = scales.factors
        return (values * self._scales[:, None]).astype(np.float32), stamps

    def _read_markers(self) -> None:
        """A marker is placed once the EEG has reached it."""
        reached = self._clock.newest + self._offset + 1.5 / self._eeg.sfreq
        due = [marker for marker in self._markers if marker[0] <= reached]
        self._markers = [marker for marker in self._markers if marker[0] > reached]
        for stamp, as_sent, text in due:
            for event in self._phases.read(self._clock.time_of(stamp - self._offset), text):
                self._queue.append(replace(event, extra={MARKER_STAMP: as_sent}))
                if event.trial is not None or event.trial_type == SESSION_END:
                    self._session_is_over = event.trial is None and not self._eeg.is_replay
                self._is_over |= event.trial_type == REPLAY_END and self._eeg.is_replay

    def _note_gap(self, samples: Samples) -> None:
        if n_lost := samples.start - self._n_queued:
            sfreq = self._eeg.sfreq
            notes.warning(
                f"Gap: {n_lost / sfreq:.3f} s of EEG were lost, from {self._n_queued / sfreq:.3f} s on."
            )
        self._n_queued = samples.start + samples.volts.shape[1]

    def _judge_marker(self, stamp: float) -> None:
        apart_s = stamp - self._offset - self._clock.newest
        if abs(apart_s) > _FAR_S and not self._markers_are_far:
            self._markers_are_far = True
            notes.warning(
                f"Warning: a marker's stamp is {apart_s:+,.0f} s from the EEG's, so its trial cannot be cut. "
                "Both must be stamped with LSL's local_clock."
            )

    def _judge_rate(self) -> None:
        if self._rate_is_judged or not self._clock.end:
            return
        self._first_stamp = self._first_stamp or self._clock.stamp_of(0.0)
        if (span_s := self._clock.newest - self._first_stamp) > _JUDGE_RATE_S:
            self._rate_is_judged, measured = True, (self._clock.end - 1) / span_s
            if abs(measured / self._eeg.sfreq - 1) > _WRONG_RATE:
                notes.warning(
                    f"Warning: by its stamps, {self._eeg} runs at {measured:.0f} Hz. The outputs cannot be "
                    "trusted: check the amplifier's program."
                )

    def _watch(self, silent_s: float) -> None:
        is_stalled = silent_s > STALL_S
        if is_stalled and self._session_is_over:
            self._is_over = True
        elif silent_s > max(self._patience_s, STALL_S):
            self._is_over = True
            self.failure = (
                f"The EEG stream {self._eeg} has sent nothing for {silent_s:.0f} s, after "
                f"{self._clock.end / self._eeg.sfreq:.1f} s of EEG. Check the amplifier, and start again."
            )
        elif is_stalled and not self._is_stalled:
            notes.warning(
                f"\aALARM: no samples from '{self._eeg.name}'. Waiting up to {self._patience_s:g} s."
            )
        elif self._is_stalled and not is_stalled:
            notes.warning(f"The stream '{self._eeg.name}' is back.")
        self._is_stalled = is_stalled
