"""Simulated XDF files with known true times and known faults, for benchmarks and tests."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from acquisition.xdf.writer import XdfWriter

# The recorder's clock at true second zero.
RECORDER_START_S = 5000.0
Write = tuple[float, Callable[..., None], tuple[Any, ...]]


@dataclass(frozen=True)
class Source:
    """A stream on a computer whose clock is `clock_s` ahead of the recorder's, and `reset_by_s` more later."""

    name: str
    type: str
    clock_s: float = 0.0
    clock_ppm: float = 0.0
    reset_at_s: float = np.inf
    reset_by_s: float = 0.0
    latency_s: float = 0.0
    has_offsets: bool = True
    hostname: str = "rig"

    def clock(self, true_s: Any) -> Any:
        steady = RECORDER_START_S + self.clock_s + true_s * (1 + self.clock_ppm * 1e-6)
        return steady + self.reset_by_s * (true_s >= self.reset_at_s)

    def _xml(self, n_channels: int, sfreq: float, form: str, desc: str = "") -> str:
        return (
            f"<info><name>{escape(self.name)}</name><type>{self.type}</type><hostname>{self.hostname}</hostname>"
            f"<channel_count>{n_channels}</channel_count><nominal_srate>{sfreq}</nominal_srate>"
            f"<channel_format>{form}</channel_format><desc>{desc}<simulated>true</simulated>"
            f"<synchronization><offset_mean>{self.latency_s}</offset_mean></synchronization></desc></info>"
        )

    def _offsets(self, writer: XdfWriter, stream_id: int, duration_s: float) -> Iterator[Write]:
        noise = np.random.default_rng(stream_id)
        for true_s in np.arange(0.5, duration_s, 5.0) if self.has_offsets else ():
            offset = RECORDER_START_S + true_s - self.clock(true_s) + noise.normal(0, 5e-5)
            yield true_s, writer.add_clock_offset, (stream_id, self.clock(true_s), offset)


@dataclass(frozen=True)
class Markers(Source):
    sent: Sequence[tuple[float, str]] = ()
    declared: dict[str, str] = field(default_factory=dict)

    def writes(self, writer: XdfWriter, duration_s: float) -> list[Iterator[Write]]:
        ours = "".join(
            f"<eegspeech><{key}>{escape(text)}</{key}></eegspeech>" for key, text in self.declared.items()
        )
        stream_id = writer.add_stream(self._xml(1, 0, "string", ours))
        samples = (
            (
                true_s,
                writer.add_samples,
                (stream_id, [[text.encode()]], [self.clock(true_s + self.latency_s)]),
            )
            for true_s, text in self.sent
        )
        return [samples, self._offsets(writer, stream_id, duration_s)]


@dataclass(frozen=True)
class Device(Source):
    """`signal` turns true times into (samples, channels). Each chunk is stamped once, with Gaussian jitter.

    `dropouts` and `stalls` are (start_s, length_s): a dropout loses samples; a stall delivers them late.
    """

    signal: Callable[[np.ndarray], np.ndarray] = np.atleast_2d
    labels: Sequence[str] = ("Cz",)
    unit: str = "microvolts"
    form: str = "float32"
    sfreq: float = 1000.0
    drift_ppm: float = 0.0
    jitter_s: float = 0.0
    chunk_s: float = 0.02
    dropouts: Sequence[tuple[float, float]] = ()
    stalls: Sequence[tuple[float, float]] = ()
    seed: int = 0

    def writes(self, writer: XdfWriter, duration_s: float) -> list[Iterator[Write]]:
        channels = "".join(
            f"<channel><label>{escape(x)}</label><unit>{self.unit}</unit></channel>" for x in self.labels
        )
        stream_id = writer.add_stream(
            self._xml(len(self.labels), self.sfreq, self.form, f"<channels>{channels}</channels>")
        )
        return [self._chunks(writer, stream_id, duration_s), self._offsets(writer, stream_id, duration_s)]

    def _chunks(self, writer: XdfWriter, stream_id: int, duration_s: float) -> Iterator[Write]:
        true_sfreq, size = self.sfreq * (1 + self.drift_ppm * 1e-6), max(round(self.chunk_s * self.sfreq), 1)
        jitter = np.random.default_rng(self.seed)
        for first in range(0, round(duration_s * true_sfreq), size):
            times = (first + np.arange(size)) / true_sfreq
            if any(start <= times[0] < start + length for start, length in self.dropouts):
                continue
            sent_s = max([times[-1], *(a + length for a, length in self.stalls if a <= times[-1])])
            last = self.clock(sent_s + self.latency_s) + jitter.normal(0, self.jitter_s)
            # As liblsl does it: back from the last sample to the first, then forward at the nominal rate.
            steps = np.full(size, 1 / self.sfreq)
            steps[0] = last - (size - 1) / self.sfreq
            yield sent_s, writer.add_samples, (stream_id, self.signal(times), np.cumsum(steps))


def write_session(path: Path, duration_s: float, *sources: Device | Markers) -> Path:
    writer = XdfWriter(path)
    queues = [queue for source in sources for queue in source.writes(writer, duration_s)]
    for _, write, arguments in heapq.merge(*queues, key=lambda item: item[0]):
        write(*arguments)
    writer.close()
    return path


def pulses(at_s: np.ndarray, width_s: float, height: float) -> Callable[[np.ndarray], np.ndarray]:
    """One channel of smooth pulses, whose centres can be found between samples."""
    borders = (at_s[1:] + at_s[:-1]) / 2

    def signal(times: np.ndarray) -> np.ndarray:
        distance = times - at_s[np.searchsorted(borders, times)]
        return (height * np.exp(-0.5 * np.minimum((distance / width_s) ** 2, 60)))[:, None]

    return signal


def pulse_centres(channel: np.ndarray, height: float) -> np.ndarray:
    """The position of each pulse, in samples."""
    above = np.flatnonzero(channel > 0.01 * height)
    runs = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)
    return np.array([np.average(run, weights=channel[run] - 0.01 * height) for run in runs])
