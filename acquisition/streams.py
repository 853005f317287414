"""What an LSL stream says of itself, and finding streams on this computer or the lab's network."""

import math
import sys
import time
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from acquisition.lsl import NETWORK_VARIABLE, load_pylsl
from studyio.errors import UserError
from studyio.text import tidy

MAX_CHANNELS = 100_000
NO_STREAM_ADVICE = (
    "Start the device's LSL program. If it runs on another computer, "
    f"set {NETWORK_VARIABLE}=1: by default only this computer is searched."
)
_ANSWER_S = 10.0


@dataclass(frozen=True)
class Channel:
    """A text is empty where the source does not say. A value times `scaling_factor` is in `unit`.

    A source's `type` is held against the label. One that the user has settled is not.
    """

    label: str = ""
    type: str = ""
    unit: str = ""
    scaling_factor: float = 1.0
    is_type_settled: bool = False


@dataclass(frozen=True)
class Stream:
    """`sfreq` is the nominal rate, 0 for markers. `latency_s` is how late the stamps are declared to be.

    `declared` is what one of our own streams says of itself, through `declare`.
    """

    name: str
    type: str
    source_id: str
    uid: str
    hostname: str
    sfreq: float
    channel_format: str
    channels: tuple[Channel, ...]
    latency_s: float = 0.0
    simulated: bool = False
    mains_hz: float | None = None
    declared: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def is_replay(self) -> bool:
        return "replay" in self.declared

    @property
    def n_channels(self) -> int:
        return len(self.channels)

    @property
    def labels(self) -> list[str]:
        return [channel.label or f"EEG{n:03d}" for n, channel in enumerate(self.channels, start=1)]

    def __str__(self) -> str:
        rate = f"{self.sfreq:g} Hz" if self.sfreq else "irregular"
        return f"'{self.name}' ({self.type or 'no type'}, {self.n_channels} ch, {rate})"

    def answers_to(self, wanted: str) -> bool:
        return tidy(wanted).casefold() in (self.name.casefold(), self.source_id.casefold(), self.uid)

    @classmethod
    def from_xml(cls, xml: str) -> "Stream":
        """From LSL's stream info, which is also XDF's stream header. Raises ValueError if it is neither."""
        try:
            root = ElementTree.fromstring(xml)
        except ElementTree.ParseError as error:
            raise ValueError(str(error)) from None
        n_channels, sfreq = int(_text(root, "channel_count")), _number(root, "nominal_srate")
        if not (0 < n_channels <= MAX_CHANNELS and (sfreq == 0 or 1e-6 < sfreq < 1e8)):
            raise ValueError("impossible channel count or rate")
        channels = [
            Channel(
                _text(node, "label") or _text(node, "name"),
                _text(node, "type"),
                _text(node, "unit"),
                _number(node, "scaling_factor") or 1.0,
            )
            for node in root.findall("desc/channels/channel")[:n_channels]
        ]
        return cls(
            name=_text(root, "name"),
            type=_text(root, "type"),
            source_id=_text(root, "source_id"),
            uid=_text(root, "uid"),
            hostname=_text(root, "hostname"),
            sfreq=sfreq,
            channel_format=_text(root, "channel_format"),
            channels=(*channels, *[Channel()] * (n_channels - len(channels))),
            latency_s=_number(root, "desc/synchronization/offset_mean"),
            simulated=_text(root, "desc/simulated").casefold() == "true",
            mains_hz=_number(root, "desc/acquisition/mains_hz") or None,
            declared={node.tag: tidy(node.text or "") for node in root.findall("desc/eegspeech/*")},
        )


def declare(info: Any, **values: str) -> None:
    """Add to a `pylsl.StreamInfo` what `Stream.declared` gives."""
    ours = info.desc().append_child("eegspeech")
    for key, value in values.items():
        ours.append_child_value(key, value)


def _text(node: ElementTree.Element, path: str) -> str:
    return tidy(node.findtext(path) or "")


def _number(node: ElementTree.Element, path: str) -> float:
    try:
        value = float(_text(node, path).replace(",", "."))
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def described(info: Any) -> Stream:
    """Labels and units come only over a connection. A source that does not answer goes without."""
    try:
        return Stream.from_xml(load_pylsl().StreamInlet(info, 1, recover=False).info(2.0).as_xml())
    except (RuntimeError, ValueError):
        return Stream.from_xml(info.as_xml())


def find_streams(wait_s: float = 2.0) -> list[Stream]:
    found = [described(info) for info in load_pylsl().resolve_streams(wait_s) if info.channel_count()]
    return sorted(found, key=lambda stream: (stream.name, stream.type, stream.uid))


def find_stream(wanted: str | None = None, *, kind: str = "EEG", wait_s: float = 5.0) -> Stream:
    """The stream with this name or source id, or else the only one whose type is `kind`."""
    deadline = time.monotonic() + wait_s
    while True:
        infos = [info for info in load_pylsl().resolve_streams(min(wait_s, 1.0)) if info.channel_count()]
        seen = {Stream.from_xml(info.as_xml()): info for info in infos}
        named = [stream for stream in seen if wanted and stream.answers_to(wanted)]
        # One device often sends several streams under one name.
        typed = [
            stream for stream in (named if wanted else seen) if stream.type.casefold() == kind.casefold()
        ]
        if (matches := typed or named) or time.monotonic() >= deadline:
            break
    if len(matches) == 1:
        return described(seen[matches[0]])
    what = f"named '{wanted}'" if wanted else f"of type {kind}"
    if matches:
        choices = "; ".join(f"{stream} with source id '{stream.source_id}'" for stream in matches)
        raise UserError(f"Several LSL streams are {what}: {choices}. Name one, by its name or source id.")
    others = f" (found: {', '.join(map(str, seen))})" if seen else ""
    raise UserError(f"No LSL stream {what} was found{others}. {NO_STREAM_ADVICE}")


def open_inlet(stream: Stream, buffer_s: int = 60) -> Any:
    """A `pylsl.StreamInlet` that is already subscribed: no later sample is missed."""
    if stream.channel_format == "int64" and sys.platform == "win32":
        raise UserError(
            f"The LSL stream {stream} sends 64-bit integers, which pylsl cannot read on Windows. Have its program "
            "send int32 or double64, or leave the stream out."
        )
    pylsl = load_pylsl()
    try:
        for info in pylsl.resolve_byprop("uid", stream.uid, timeout=_ANSWER_S):
            inlet = pylsl.StreamInlet(info, max_buflen=buffer_s)
            # Or the first pull would ask for it, and wait for ever if the source had died by then.
            inlet.info(_ANSWER_S)
            inlet.open_stream(_ANSWER_S)
            return inlet
    except RuntimeError:
        pass
    raise UserError(f"The LSL stream {stream} does not answer. {NO_STREAM_ADVICE}")
