"""The LSL streams that a session sends."""

import uuid
from collections import deque
from typing import Any

import numpy as np

from acquisition.lsl import MARKER_STREAM, load_pylsl
from acquisition.markers import Marker, PhaseEnd
from acquisition.rig.record import RigRecord
from acquisition.streams import Stream, declare

_N_RECENT_MARKERS = 60


def now() -> float:
    """The one clock of all stamps."""
    return load_pylsl().local_clock()


def _info(name: str, kind: str, rate: float, channel_format: str) -> Any:
    return load_pylsl().StreamInfo(name, kind, 1, rate, channel_format, f"{name}-{uuid.uuid4().hex[:12]}")


class MarkerOutlet:
    """`eeg` is the name or source id of the amplifier's stream, by which a live decoder knows its session."""

    def __init__(self, eeg: str = "", rig: RigRecord | None = None) -> None:
        info = _info(MARKER_STREAM, "Markers", 0, "string")
        declare(info, eeg=eeg, **({"rig": rig.to_json()} if rig else {}))
        self._latest = 0.0
        self.recent: deque[tuple[float, Marker]] = deque(maxlen=_N_RECENT_MARKERS)
        self._outlet = load_pylsl().StreamOutlet(info)
        self.stream = Stream.from_xml(self._outlet.get_info().as_xml())

    def send(self, marker: Marker, stamp: float | None = None) -> None:
        """Without a stamp it is now, but not before a phase's end that the screen has yet to show."""
        stamp = stamp or max(now(), self._latest)
        self._latest = stamp if isinstance(marker, PhaseEnd) else self._latest
        self._outlet.push_sample([marker.to_json()], stamp)
        self.recent.append((stamp, marker))


class SoundOutlet:
    """`latency_s` is declared, not applied: import subtracts it from the raw stamps."""

    def __init__(self, name: str, rate: int, latency_s: float = 0.0) -> None:
        info = _info(name, "Audio", rate, "float32")
        info.desc().append_child("synchronization").append_child_value("offset_mean", repr(latency_s))
        self._outlet, self._rate = load_pylsl().StreamOutlet(info, max_buffered=60), rate
        self.stream = Stream.from_xml(self._outlet.get_info().as_xml())

    def send(self, samples: np.ndarray, first_stamp: float) -> None:
        self._outlet.push_chunk(samples[:, None], first_stamp + (len(samples) - 1) / self._rate)
