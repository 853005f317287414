"""Finding the EEG, and following the marker streams that belong to it as they come and go."""

import contextlib
import queue
import threading
import time
from typing import Any

from acquisition.live.decoded import DECODED_TYPE
from acquisition.lsl import load_pylsl, uses_network
from acquisition.rig.record import RigRecord
from acquisition.streams import NO_STREAM_ADVICE, Stream, described
from studyio.errors import UserError

_LOOK_EVERY_S, _ANSWER_S = 0.1, 5.0
# On loopback, liblsl asks most outlets only after half a second.
_RESOLVE_S = 1.0


def find_eeg(wanted: str | None, wait_s: float) -> Stream:
    """By name, source id or type, as `record` takes them; or else the only stream of type EEG."""
    deadline, kind = time.monotonic() + wait_s, (wanted or "EEG").casefold()
    while True:
        infos = [info for info in load_pylsl().resolve_streams(_RESOLVE_S) if info.channel_count()]
        seen = {Stream.from_xml(info.as_xml()): info for info in infos}
        found = [s for s in seen if wanted and s.answers_to(wanted)] or [
            s for s in seen if s.type.casefold() == kind
        ]
        if found or time.monotonic() >= deadline:
            break
    # One device often sends several streams under one name.
    found = [stream for stream in found if stream.type.casefold() == "eeg"] or found
    if len(found) > 1:
        choices = "; ".join(f"{stream} with source id '{stream.source_id}'" for stream in found)
        raise UserError(f"Several LSL streams may be the EEG: {choices}. Name one with --stream.")
    if not found:
        others = [str(stream) for stream in seen if not stream.type.startswith(DECODED_TYPE)]
        raise UserError(
            f"No LSL stream {f'named {wanted!r}' if wanted else 'of type EEG'} was found in {wait_s:g} s "
            f"(others: {', '.join(others) or 'none'}). {NO_STREAM_ADVICE} `eegspeech replay` streams a recording, "
            "and --wait looks for longer."
        )
    stream = described(seen[found[0]])
    if not stream.sfreq or stream.channel_format == "string":
        raise UserError(f"{stream} is not a regular stream of numbers. Name the EEG with --stream.")
    return stream


def clock_offset(inlet: Any, wait_s: float = 0.0) -> float:
    """What to add to an inlet's stamps for this computer's clock. The first call must wait for a measurement."""
    if uses_network():
        with contextlib.suppress(RuntimeError):
            return inlet.time_correction(wait_s)
    return 0.0


class MarkerInlets:
    """The marker streams that name this EEG as theirs, or name none. `wanted` chooses one by name instead."""

    def __init__(self, eeg: Stream, wanted: str | None) -> None:
        self._eeg, self._wanted = eeg, wanted
        self._found: queue.SimpleQueue[tuple[Stream, Any]] = queue.SimpleQueue()
        self._inlets: list[tuple[Any, float]] = []
        self.has_one, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._look, daemon=True)
        self._thread.start()

    def new_streams(self) -> list[Stream]:
        """Those that are followed from now on."""
        found = [self._found.get() for _ in range(self._found.qsize())]
        self._inlets += [(inlet, _lead_s(stream)) for stream, inlet in found]
        return [stream for stream, _ in found]

    def pull(self) -> list[tuple[float, float, str]]:
        """Each marker's stamp on this computer's clock, its stamp as sent, and its text."""
        markers = []
        for inlet, lead_s in list(self._inlets):
            try:
                while inlet.samples_available():
                    values, stamps = inlet.pull_chunk(max_samples=64, as_numpy=True)
                    offset = clock_offset(inlet) + lead_s
                    markers += [
                        (t + offset, t, _text(row)) for row, t in zip(values, stamps.tolist(), strict=True)
                    ]
            except load_pylsl().util.LostError:
                self._inlets.remove((inlet, lead_s))
        return markers

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self.new_streams()
        self._inlets.clear()

    def _look(self) -> None:
        """In a thread, since connecting takes longer than a sample may wait."""
        resolver, settled = load_pylsl().ContinuousResolver(), set()
        while not self._closing.wait(_LOOK_EVERY_S):
            for info in resolver.results():
                # liblsl itself reconnects to a source that returns under its source id.
                identity = (info.name(), info.source_id() or info.uid())
                if identity not in settled and not self._closing.is_set():
                    with contextlib.suppress(RuntimeError, ValueError):  # Gone again, or it does not answer.
                        self._follow(info)
                        settled.add(identity)

    def _follow(self, info: Any) -> None:
        stream = Stream.from_xml(info.as_xml())
        is_asked_for = stream.answers_to(self._wanted) if self._wanted else "marker" in stream.type.casefold()
        if not is_asked_for or (stream.sfreq and stream.channel_format != "string"):
            return
        inlet = load_pylsl().StreamInlet(info)
        stream = Stream.from_xml(inlet.info(_ANSWER_S).as_xml())
        partner = stream.declared.get("eeg")
        if self._wanted or (self._eeg.answers_to(partner) if partner else not self._eeg.is_replay):
            clock_offset(inlet, _ANSWER_S)
            inlet.open_stream(_ANSWER_S)
            self._found.put((stream, inlet))
            self.has_one.set()


def _lead_s(markers: Stream) -> float:
    """How much earlier than the EEG's stamps a stream's are, by the delays that `import` would apply."""
    rig = RigRecord.declared_by(markers)
    return ((rig and rig.timing.delays.eeg_s) or 0.0) - markers.latency_s


def _text(row: Any) -> str:
    """As `import` reads a marker."""
    cells = (cell.decode(errors="replace") if isinstance(cell, bytes) else f"{cell:.12g}" for cell in row)
    return ",".join(cells).strip(",")
