"""A live decoder's LSL streams, from both ends. For a decoder called NAME:

NAME                      a JSON `Message` for each trial, stamped at the trial's end
NAME-speech, NAME-frames  each trial's sound, or else its frames, in one burst
NAME-continuous-speech, NAME-continuous-frames
                          from a run that decodes sample by sample, stamped at the moment that they describe
"""

import socket
from collections import deque
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from acquisition.lsl import load_pylsl
from acquisition.markers import Remark
from acquisition.streams import Stream, declare, find_stream, open_inlet

DECODED_TYPE = "Decoded"
FORMAT_VERSION = 1
DECODED, READY = "decoded", "decoder_ready"
Gives = Literal["text", "speech", "frames"]
_BUFFER_S, _PULL_SAMPLES = 120, 2**15


class Message(Remark, frozen=True):
    """As a remark, it imports as an event of its name. `decoder_ready` names the `markers` now followed, by uid.

    `marker_stamp` is that of the marker that ended the trial, as it was sent.
    The trial's sound or frames are the `n_samples` from `first_stamp` on.
    """

    name: str = DECODED
    format_version: int = FORMAT_VERSION
    trial: str | None = None
    number: int | None = None
    marker_stamp: float | None = None
    first_stamp: float | None = None
    n_samples: int = 0
    markers: str | None = None


class DecodedOutlets:
    """`shapes` gives the rate and the number of channels of each stream of numbers, by the end of its name."""

    def __init__(
        self,
        name: str,
        gives: Gives,
        condition: str,
        shapes: dict[str, tuple[float, int]],
        *,
        simulated: bool,
    ) -> None:
        pylsl = load_pylsl()

        def outlet(own_name: str, kind: str, n_channels: int, rate: float, channel_format: str) -> Any:
            # The same source id every time, so that a session finds a decoder that is started again.
            source_id = f"{own_name}@{socket.gethostname()}"
            info = pylsl.StreamInfo(own_name, kind, n_channels, rate, channel_format, source_id)
            declare(info, gives=gives, condition=condition)
            info.desc().append_child_value("simulated", str(simulated).lower())
            return pylsl.StreamOutlet(info, max_buffered=_BUFFER_S)

        self._signals = {
            ending: (outlet(f"{name}-{ending}", f"{DECODED_TYPE}Signal", n_channels, rate, "float32"), rate)
            for ending, (rate, n_channels) in shapes.items()
        }
        self._messages = outlet(name, DECODED_TYPE, 1, 0, "string")
        self._gives, self._free_from = gives, 0.0

    def have_listeners(self) -> bool:
        return self._messages.have_consumers() or any(o.have_consumers() for o, _ in self._signals.values())

    def send(self, message: Message, stamp: float = 0.0, signal: np.ndarray | None = None) -> None:
        if signal is not None:
            first = max(load_pylsl().local_clock(), self._free_from)
            self.send_signal(self._gives, signal, first)
            self._free_from = first + len(signal) / self._signals[self._gives][1]
            message = message.model_copy(update={"first_stamp": first, "n_samples": len(signal)})
        self._messages.push_sample([message.to_json()], stamp)

    def send_signal(self, ending: str, signal: np.ndarray, first_stamp: float) -> None:
        outlet, rate = self._signals[ending]
        outlet.push_chunk(signal, first_stamp + (len(signal) - 1) / rate)


class DecodedInlet:
    """Once it is made, nothing here waits or raises, whatever becomes of the decoder."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.rate = stream, 0.0
        self._messages: Any = open_inlet(stream)
        self._speech: Any = None
        self._chunks: deque[tuple[np.ndarray, np.ndarray]] = deque()
        if stream.declared.get("gives") == "speech":
            speech = find_stream(f"{stream.name}-speech@{stream.hostname}")
            self._speech, self.rate = open_inlet(speech, _BUFFER_S), speech.sfreq

    def messages(self) -> list[Message]:
        """Those that have come since the last call."""
        found = []
        for values, _ in _drained(self._messages, 16):
            for text in values[:, 0]:
                try:
                    found.append(Message.model_validate_json(text))
                except ValidationError:
                    continue
        return found

    def speech(self, message: Message) -> np.ndarray | None:
        """The message's sound, once all of it is here. Earlier sound is let go."""
        if not (self._speech and message.n_samples and message.first_stamp):
            return None
        self._chunks.extend(_drained(self._speech, _PULL_SAMPLES))
        since = message.first_stamp - 0.5 / self.rate
        while self._chunks and self._chunks[0][1][-1] < since:
            self._chunks.popleft()
        parts = [values[stamps >= since, 0] for values, stamps in self._chunks]
        return (
            np.concatenate(parts)[: message.n_samples] if sum(map(len, parts)) >= message.n_samples else None
        )

    def close(self) -> None:
        self._messages = self._speech = None


def _drained(inlet: Any, n_at_once: int) -> list[tuple[np.ndarray, np.ndarray]]:
    chunks = []
    try:
        while len((chunk := inlet.pull_chunk(max_samples=n_at_once, as_numpy=True))[1]):
            chunks.append(chunk)
    except RuntimeError:  # The source is lost.
        pass
    return chunks
