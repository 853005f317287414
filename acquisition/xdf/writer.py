"""Writing XDF so that the file ends in a whole chunk at every moment that matters."""

import base64
import contextlib
import os
import threading
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from acquisition.streams import Stream
from acquisition.xdf.format import (
    BOUNDARY,
    CHECKSUMS,
    CHECKSUMS_VERSION,
    CLOCK_OFFSET,
    DTYPES,
    MAGIC,
    STAMP,
    Tag,
    pack_length,
)

_BOUNDARY_EVERY_BYTES = 2**20


@dataclass
class _Written:
    stream: Stream
    n_samples: int = 0
    first_stamp: float = 0.0
    last_stamp: float = 0.0
    checksums: bytearray = field(default_factory=bytearray)


def _numeric_samples(values: np.ndarray, stamps: np.ndarray, sfreq: float) -> bytes:
    """A stamp is left out only where a reader deduces the very same number; the first is always written."""
    rows = values.view(np.uint8).reshape(len(values), -1)
    stamped = [0, *(np.flatnonzero(stamps[1:] != stamps[:-1] + 1 / sfreq) + 1).tolist()] if sfreq else []
    if not sfreq or len(stamped) > 1 + len(rows) // 16:
        flags = np.full((len(rows), 1), STAMP.size, np.uint8)
        return np.hstack([flags, stamps.view(np.uint8).reshape(-1, STAMP.size), rows]).tobytes()
    records = np.zeros((len(rows), 1 + rows.shape[1]), np.uint8)
    records[:, 1:] = rows
    return b"".join(
        b"\x08" + STAMP.pack(stamps[start]) + records[start:stop].tobytes()[1:]
        for start, stop in zip(stamped, [*stamped[1:], len(rows)], strict=True)
    )


def _string_samples(values: Sequence[Sequence[bytes]], stamps: np.ndarray) -> bytes:
    return b"".join(
        b"\x08" + STAMP.pack(stamp) + b"".join(pack_length(len(text)) + text for text in sample)
        for sample, stamp in zip(values, stamps, strict=True)
    )


class XdfWriter:
    """Each chunk reaches the operating system in one call. Threads may share a writer."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._lock = threading.Lock()
        self._streams: dict[int, _Written] = {}
        self.n_bytes = self._last_boundary = 0
        now = datetime.now().astimezone().strftime("%Y-%m-%dT%H:%M:%S%z")
        header = f'<?xml version="1.0"?><info><version>1.0</version><datetime>{now}</datetime></info>'
        self._append(MAGIC)
        self._write(Tag.FILE_HEADER, None, header.encode())

    def add_stream(self, xml: str) -> int:
        with self._lock:
            stream_id = len(self._streams) + 1
            self._streams[stream_id] = _Written(Stream.from_xml(xml))
        self._write(Tag.STREAM_HEADER, stream_id, xml.encode())
        return stream_id

    def add_samples(
        self, stream_id: int, values: np.ndarray | Sequence[Sequence[bytes]], stamps: np.ndarray
    ) -> None:
        """`values` is (samples, channels): numbers, or encoded strings."""
        written, stamps = self._streams[stream_id], np.ascontiguousarray(stamps, "<f8")
        if dtype := DTYPES.get(written.stream.channel_format):
            samples = _numeric_samples(np.ascontiguousarray(values, dtype), stamps, written.stream.sfreq)
        else:
            samples = _string_samples(list(values), stamps)
        self._write(Tag.SAMPLES, stream_id, pack_length(len(stamps)) + samples)
        written.first_stamp = written.first_stamp if written.n_samples else float(stamps[0])
        written.last_stamp = float(stamps[-1])
        written.n_samples += len(stamps)
        if self.n_bytes - self._last_boundary > _BOUNDARY_EVERY_BYTES:
            self._last_boundary = self.n_bytes
            self._write(Tag.BOUNDARY, None, BOUNDARY)

    def add_clock_offset(self, stream_id: int, source_time: float, offset: float) -> None:
        """At `source_time` on the sender's clock, the recorder's clock was `offset` seconds ahead."""
        self._write(Tag.CLOCK_OFFSET, stream_id, CLOCK_OFFSET.pack(source_time, offset))

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            # On a full disk the footers may not fit, and the samples read as well without them.
            with contextlib.suppress(OSError):
                for stream_id, written in self._streams.items():
                    self._write(Tag.STREAM_FOOTER, stream_id, _footer(written))
            self.sync()

    def _write(self, tag: Tag, stream_id: int | None, content: bytes) -> None:
        body = tag.to_bytes(2, "little") + (stream_id.to_bytes(4, "little") if stream_id else b"") + content
        self._append(pack_length(len(body)) + body)
        if stream_id:
            self._streams[stream_id].checksums += zlib.crc32(body).to_bytes(4, "little")

    def _append(self, data: bytes) -> None:
        with self._lock:
            try:
                rest = memoryview(data)
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError:
                self._file.truncate(self.n_bytes)
                self._file.seek(self.n_bytes)
                raise
            self.n_bytes += len(data)


def _footer(written: _Written) -> bytes:
    checksums = written.checksums + zlib.crc32(written.checksums).to_bytes(4, "little")
    return (
        f'<?xml version="1.0"?><info><first_timestamp>{written.first_stamp!r}</first_timestamp>'
        f"<last_timestamp>{written.last_stamp!r}</last_timestamp>"
        f"<sample_count>{written.n_samples}</sample_count>"
        f'<{CHECKSUMS} format_version="{CHECKSUMS_VERSION}">{base64.b64encode(checksums).decode()}'
        f"</{CHECKSUMS}></info>"
    ).encode()
