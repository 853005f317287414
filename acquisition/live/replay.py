"""`replay`: a recording as LSL streams, for trying live work without an amplifier."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.lsl import load_pylsl
from acquisition.markers import PhaseEnd, PhaseStart, Remark, TrialEnd
from acquisition.streams import declare
from studyio.errors import UserError, notes
from studyio.events import GAP, JOIN, Event
from studyio.progress import steps
from studyio.study import Recording, matching_subject

REPLAY_STREAM, REPLAY_END = "eegspeech-replay", "replay_end"
MAX_SPEED = 100.0
_CHUNK_S, _READ_S, _BUFFER_S = 0.01, 2.0, 600
# Two streams keep no order between them, and a seam must arrive before the samples after it.
_SEAM_LEAD_S = 0.1
_LONGEST_PAUSE_S, _MARKER_LISTENER_S, _LINGER_S = 1.0, 2.0, 3.0
_CLOSING_STATUSES = ("ok", "practice", "bad", "repeated", "incomplete")


def only_recording(recordings: Sequence[Recording], path: Path, subject: str | None = None) -> Recording:
    if subject is not None:
        subject = matching_subject(subject, sorted({recording.subject for recording in recordings}), path)
    chosen = [recording for recording in recordings if subject in (None, recording.subject)]
    if len(chosen) != 1:
        names = ", ".join(recording.name for recording in chosen[:4]) + ", ..." * (len(chosen) > 4)
        raise UserError(
            f"{path} holds {len(chosen)} recordings ({names}), and one is needed. "
            "Name its .vhdr file in a study. `replay` also takes --subject."
        )
    return chosen[0]


def markers_of(events: Sequence[Event]) -> list[tuple[float, str]]:
    """What a session would have sent for these events, in order of time."""
    markers: list[tuple[float, str]] = []
    attempts: list[list[Event]] = []
    latest: dict[int, list[Event]] = {}
    for event in sorted(events, key=lambda event: event.onset):
        if event.trial is not None:
            attempt = latest.get(event.trial, [])
            if not attempt or any(
                e.trial_type == event.trial_type or e.status != event.status for e in attempt
            ):
                attempts.append(attempt := [])
            latest[event.trial] = attempt
            attempt.append(event)
        elif event.text:
            markers.append((event.onset, Remark(name=event.trial_type, text=event.text).to_json()))
        elif event.trial_type != GAP:
            markers.append((event.onset, event.trial_type))
    markers += [marker for attempt in attempts for marker in _attempt_markers(attempt)]
    return sorted(markers, key=lambda marker: marker[0])


def _attempt_markers(phases: Sequence[Event]) -> Iterator[tuple[float, str]]:
    trial, ends = phases[0].trial or 0, [round(phase.onset + phase.duration, 6) for phase in phases]
    status: Any = phases[0].status if phases[0].status in _CLOSING_STATUSES else "bad"
    for phase, end_s in zip(phases, ends, strict=True):
        start = PhaseStart(
            trial=trial,
            block=1 if phase.block is None else phase.block,
            phase=phase.trial_type,
            condition=phase.condition or "",
            text=phase.text,
            stim_file=phase.stim_file,
            noise_level=phase.noise_level,
        )
        yield phase.onset, start.to_json()
        yield (
            end_s,
            PhaseEnd(trial=trial, phase=phase.trial_type, extra=phase.extra | {"status": status}).to_json(),
        )
    yield max(ends), TrialEnd(trial=trial, status=status).to_json()


def _waited_for(condition: Callable[[], bool], limit_s: float) -> None:
    deadline = time.monotonic() + limit_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)


class Replay:
    """Stamps keep the recording's own timing at any `speed`. A gap is not sent, so it is a gap again."""

    def __init__(self, recording: Recording, *, speed: float = 1.0, name: str = REPLAY_STREAM) -> None:
        if not 0 < speed <= MAX_SPEED:
            raise UserError(
                f"--speed is {speed:g}. Give a factor above 0 and up to {MAX_SPEED:g}; 1 is real time."
            )
        if not name.strip():
            raise UserError("--name is empty. Give the stream a name.")
        self._recording, self._speed, self._name = recording, speed, name
        self._raw, events = recording.read_raw(), recording.events()
        self._sfreq = self._raw.info["sfreq"]
        self._markers = deque(markers_of(events))
        self._conditions = " ".join(sorted({e.condition for e in events if e.condition and e.status == "ok"}))
        self._present = np.ones(self._raw.n_times, bool)
        for gap in (event for event in events if event.trial_type == GAP):
            first, stop = (max(round(t * self._sfreq), 0) for t in (gap.onset, gap.onset + gap.duration))
            self._present[first:stop] = False
        kinds = self._raw.get_channel_types()
        self._units = ["microvolts" if kind in ("eeg", "eog", "ecg", "emg") else "" for kind in kinds]

    def play(self) -> None:
        """From when the EEG has a listener, to the end."""
        eeg, markers = self._outlets()
        notes.info(
            f"{self._recording.name} is on offer as '{self._name}'. Waiting for a listener; Ctrl+C stops."
        )
        _waited_for(eeg.have_consumers, np.inf)
        _waited_for(markers.have_consumers, _MARKER_LISTENER_S)
        clock = load_pylsl().local_clock
        origin = due = clock()
        n_sent = 0
        notes.info(f"Replaying {self._raw.n_times / self._sfreq:.0f} s at {self._speed:g} times real time.")
        try:
            for start, block in self._chunks():
                stop = start + len(block)
                due += min((start - n_sent) / self._sfreq / self._speed, _LONGEST_PAUSE_S)
                due += len(block) / self._sfreq / self._speed
                time.sleep(max(due - clock(), 0.0))
                self._send_markers(markers, origin, stop / self._sfreq)
                eeg.push_chunk(block, origin + (stop - 1) / self._sfreq)
                n_sent = stop
        finally:
            markers.push_sample([Remark(name=REPLAY_END).to_json()], origin + n_sent / self._sfreq)
            # Closing an outlet drops what it has not delivered.
            _waited_for(lambda: not eeg.have_consumers(), _LINGER_S)

    def _send_markers(self, outlet: Any, origin: float, until_s: float) -> None:
        while self._markers and self._markers[0][0] <= until_s + 0.5 / self._sfreq:
            time_s, text = self._markers.popleft()
            outlet.push_sample([text], origin + time_s)
            if text == JOIN:
                time.sleep(_SEAM_LEAD_S)

    def _chunks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each one's first sample, and its (samples, channels)."""
        n_read, n_chunk = (max(round(s * self._sfreq), 1) for s in (_READ_S, _CHUNK_S * self._speed))
        scales = np.array([1e6 if unit else 1.0 for unit in self._units])
        edges = np.flatnonzero(np.diff(self._present, prepend=False, append=False)).reshape(-1, 2).tolist()
        blocks = [block for start, stop in edges for block in pairwise([*range(start, stop, n_read), stop])]
        with steps("Replaying", len(blocks)) as advance:
            for start, stop in blocks:
                # Decoding reads a file in single precision. Sent in double, those very values arrive.
                block = (
                    self._raw.get_data(start=start, stop=stop, verbose="error").astype(np.float32).T * scales
                )
                yield from ((start + n, block[n : n + n_chunk]) for n in range(0, len(block), n_chunk))
                advance("")

    def _outlets(self) -> tuple[Any, Any]:
        pylsl, raw, source_id = load_pylsl(), self._raw, f"replay-{uuid.uuid4().hex[:12]}"
        eeg = pylsl.StreamInfo(self._name, "EEG", len(raw.ch_names), self._sfreq, "double64", source_id)
        eeg.set_channel_labels(raw.ch_names)
        eeg.set_channel_types([kind.upper() for kind in raw.get_channel_types()])
        eeg.set_channel_units(self._units)
        if mains_hz := raw.info["line_freq"]:
            eeg.desc().append_child("acquisition").append_child_value("mains_hz", str(mains_hz))
        declare(
            eeg, replay=self._recording.name, subject=self._recording.subject, conditions=self._conditions
        )
        markers = pylsl.StreamInfo(f"{self._name}-markers", "Markers", 1, 0, "string", f"{source_id}-markers")
        declare(markers, eeg=source_id, replay=self._recording.name)
        if self._recording.simulated:
            eeg.desc().append_child_value("simulated", "true")
        return pylsl.StreamOutlet(eeg, max_buffered=_BUFFER_S), pylsl.StreamOutlet(markers)
