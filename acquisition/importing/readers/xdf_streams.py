"""Which stream of an XDF file is what, and how each one's clock and samples fared."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.alignment.clocks import recorder_times, stamps_off_clock_s
from acquisition.alignment.dropouts import RESET_S, steady_period
from acquisition.alignment.timeline import LONGEST_GAP_S, Timeline, build_timeline
from acquisition.lsl import LOOP_STREAM, MICROPHONE_STREAM, PLAYBACK_STREAM
from acquisition.streams import Stream
from acquisition.xdf.samples import XdfStream
from studyio.errors import UserError
from studyio.study import Track

_WRONG_RATE = 0.01
_MOST_MARKERS = 1_000_000


@dataclass
class TimedStream:
    """A stream with its number in the file, from 1. `sfreq` is the nominal rate, or the user's.

    `delay_s` is how late the rig says its stamps are, beyond the latency that the stream declares.
    """

    number: int
    found: XdfStream
    sfreq: float
    role: str = "not imported"
    delay_s: float = 0.0

    @property
    def stream(self) -> Stream:
        return self.found.stream

    @cached_property
    def _corrected(self) -> tuple[np.ndarray, int]:
        return recorder_times(self.found, self.delay_s)

    @property
    def times(self) -> np.ndarray:
        return self._corrected[0]

    @cached_property
    def timeline(self) -> Timeline:
        return build_timeline(self.times, self.found.n_samples, self.sfreq, self.found.stride)

    @property
    def is_signal(self) -> bool:
        return self.found.values is not None and self.found.n_samples > 1

    @property
    def is_markers(self) -> bool:
        is_codes = not self.stream.sfreq and self.stream.n_channels <= 4 and self.stream.type.upper() != "EEG"
        return 0 < self.found.n_samples <= _MOST_MARKERS and (self.found.values is None or is_codes)

    @property
    def is_triggers(self) -> bool:
        named = re.search("marker|trigger|stim|event", self.stream.type, re.IGNORECASE)
        return self.is_signal and bool(self.stream.sfreq and named)

    def marker_texts(self) -> list[str]:
        if values := self.found.values:
            return [
                ",".join(f"{code:.12g}" for code in row) for row in values.read(0, values.n_rows).tolist()
            ]
        return [",".join(cells).strip(",") for cells in self.found.texts]

    def parts(self) -> list[np.ndarray]:
        """Indices of the stamps, split where they run back."""
        return np.split(np.arange(len(self.times)), np.flatnonzero(np.diff(self.times) < -RESET_S) + 1)

    def summary(self) -> dict[str, Any]:
        """For the recording's sidecar. It names no computer: those are often named after people."""
        stream = self.stream
        summary = {
            "name": stream.name,
            "type": stream.type,
            "role": self.role,
            "n_channels": stream.n_channels,
            "n_samples": self.found.n_samples,
            "nominal_sfreq": stream.sfreq,
            "latency_s": stream.latency_s + self.delay_s,
            "clock_resets": self._corrected[1],
        }
        if not (self.is_signal and self.sfreq):
            return summary
        timeline = self.timeline
        return summary | {
            "measured_sfreq": timeline.measured_sfreq,
            "drift_ppm": (timeline.measured_sfreq / self.sfreq - 1) * 1e6,
            "jitter_ms": timeline.jitter_s * 1e3,
            "n_gaps": len(timeline.gaps),
            "lost_s": sum(stop - start for start, stop in timeline.gaps) / self.sfreq,
            "late_s": timeline.n_late / self.sfreq,
        }

    def doubts(self) -> list[str]:
        """What is odd about the timing of a regular stream, as sentences."""
        timeline, doubts = self.timeline, []
        if abs(timeline.measured_sfreq / self.sfreq - 1) > _WRONG_RATE and timeline.length > 5 * self.sfreq:
            fix = "; --sfreq sets the rate" if self.role == "eeg" else ""
            doubts.append(f"runs at {timeline.measured_sfreq:.2f} Hz, not {self.sfreq:g} Hz{fix}")
        if (distance_s := stamps_off_clock_s(self.found)) is not None:
            doubts.append(f"has stamps {distance_s:+.1f} s from its computer's clock: alignment is in doubt")
        if len(timeline.clocks) > 1:
            doubts.append("has a clock reset that no clock offset explains; its parts are joined end to end")
        if timeline.n_steps_back:
            doubts.append(f"has stamps that step back {timeline.n_steps_back} time(s)")
        if timeline.n_shortened_gaps:
            doubts.append(f"has a gap longer than {LONGEST_GAP_S / 60:g} minutes, which is shortened to that")
        if strays := self.found.n_samples - sum(part.stop - part.start for part in timeline.segments):
            doubts.append(f"has {strays} samples with stamps far from all others, which are left out")
        return [f"The stream '{self.stream.name}' {doubt}." for doubt in doubts]


def _listed(streams: list[TimedStream]) -> str:
    return "; ".join(f"{s.number}: {s.stream}, {s.found.n_samples:,} samples" for s in streams)


def _named(streams: list[TimedStream], wanted: str, kind: str, flag: str) -> TimedStream:
    named = [s for s in streams if s.is_signal and s.stream.answers_to(wanted)]
    named = [s for s in named if s.stream.type.casefold() == kind] or named
    named = named or [s for s in streams if s.is_signal and str(s.number) == wanted]
    if len(named) != 1:
        raise UserError(
            f"{flag} {wanted} names {len(named)} streams with numeric samples. "
            f"Give the number of one: {_listed(streams)}."
        )
    return named[0]


def choose_eeg(streams: list[TimedStream], wanted: str | None, path: Path) -> TimedStream:
    typed = [s for s in streams if s.is_signal and s.stream.type.casefold() == "eeg"]
    if not wanted and len(typed) != 1:
        has_choice = any(s.is_signal for s in streams)
        advice = "Name the EEG with --stream NAME or NUMBER" if has_choice else "There is nothing to import"
        count = "several streams" if typed else "no samples in a stream"
        raise UserError(f"{path} has {count} of type EEG ({_listed(streams)}). {advice}.")
    eeg = _named(streams, wanted, "eeg", "--stream") if wanted else typed[0]
    eeg.role = "eeg"
    return eeg


def rate_of_irregular(eeg: TimedStream, path: Path) -> float:
    if not (span_s := eeg.times[-1] - eeg.times[0]) > 0:
        raise UserError(
            f"The EEG in {path} has neither a rate nor usable stamps. Give the rate with --sfreq."
        )
    return float(f"{1 / steady_period(eeg.times, span_s / (len(eeg.times) - 1))[0]:.3g}")


def choose_sounds(
    streams: list[TimedStream], wanted: str | None, assumed: list[str]
) -> dict[Track, TimedStream]:
    free = [s for s in streams if s.is_signal and s.stream.sfreq >= 1000 and s.role != "eeg"]
    names: dict[str, Track] = {MICROPHONE_STREAM: "microphone", PLAYBACK_STREAM: "playback"}
    sounds = {names[s.stream.name]: s for s in free if s.stream.name in names}
    others = [
        s for s in free if s.stream.type.casefold() == "audio" and s.stream.name not in (*names, LOOP_STREAM)
    ]
    if wanted:
        sounds["microphone"] = _named(free or streams, wanted, "audio", "--audio-stream")
        if not free:
            raise UserError(f"--audio-stream {wanted} is not sound at 1,000 Hz or more. Leave it out.")
    elif len(others) == 1 and "microphone" not in sounds:
        sounds["microphone"] = others[0]
        assumed.append(f"The stream '{others[0].stream.name}' is taken as the microphone.")
    elif others and "microphone" not in sounds:
        assumed.append(f"No sound is imported: name the microphone with --audio-stream ({_listed(others)}).")
    return sounds
