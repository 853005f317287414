"""What the recorder says of itself ten times a second, as one line of JSON."""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class StreamHealth:
    """`rate_hz` is over the last few seconds. Only a stream with a regular rate can be `stalled`."""

    name: str
    samples: int
    rate_hz: float
    stalled: bool


@dataclass(frozen=True)
class Health:
    """`disk_left_s` is how long the free space lasts at the rate so far."""

    streams: tuple[StreamHealth, ...] = ()
    alive: bool = True
    disk_full: bool = False
    disk_left_s: float | None = None
    error: str | None = None

    @property
    def stalled(self) -> list[str]:
        """Names of the streams that are not reaching the disk. They may yet return."""
        return [stream.name for stream in self.streams if stream.stalled]

    @property
    def failure(self) -> str | None:
        """Why the recording cannot go on, if it cannot."""
        if self.disk_full:
            return "The disk is full. All that was recorded until then is readable. Free some space."
        return self.error

    def to_line(self) -> bytes:
        return json.dumps(asdict(self)).encode() + b"\n"

    @classmethod
    def from_line(cls, line: bytes) -> "Health":
        values = json.loads(line)
        return cls(**values | {"streams": tuple(StreamHealth(**stream) for stream in values["streams"])})
