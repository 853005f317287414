"""Reading every whole chunk of an XDF file, however it was cut or damaged, and saying what was lost."""

import base64
import gzip
import re
import tempfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from acquisition.streams import Stream
from acquisition.xdf.format import (
    BOUNDARY,
    CHECKSUMS,
    CHECKSUMS_VERSION,
    CLOCK_OFFSET,
    MAGIC,
    Tag,
    unpack_length,
)
from acquisition.xdf.samples import MAX_STAMP_S, SampleReader, XdfStream
from studyio.errors import UserError
from studyio.progress import progress

MAX_CHUNK_BYTES = 2**31
MAX_UNPACKED_BYTES = 50 * 2**30
_HEAD_BYTES = 15
_SEARCH_BYTES = 2**16
_PROGRESS_BYTES = 2**27
_CHUNK_START = re.compile(rb"(?=(?:\x01.|\x04.{4}|\x08.{4}\0{4})[\x02-\x06]\0)", re.DOTALL)
_CHECKSUM_LIST = re.compile(rf'<{CHECKSUMS} format_version="{CHECKSUMS_VERSION}">([^<]*)<'.encode())
_SAMPLE_COUNT = re.compile(rb"<sample_count>\s*(\d{1,18})\s*<")


@dataclass(frozen=True)
class XdfFile:
    """`losses` are sentences for the user, and are empty for a sound file."""

    streams: list[XdfStream]
    losses: list[str]


class _Pass:
    """One reading of the file, which skips the chunks that start at the `rejected` positions."""

    def __init__(self, file: IO[bytes], rejected: set[int]) -> None:
        self._file, self._rejected = file, rejected
        self.size = file.seek(0, 2)
        self.readers: dict[int, SampleReader] = {}
        self.footers: dict[int, bytes] = {}
        self.suspects: set[int] = set()
        self.last_tag, self._last_start = Tag.FILE_HEADER, 0
        self.unreadable: list[tuple[int, int]] = []
        self._seen: dict[int, array[int]] = defaultdict(lambda: array("q"))
        position, stops = len(MAGIC), [*range(_PROGRESS_BYTES, self.size, _PROGRESS_BYTES), self.size]
        for stop in progress(stops, "Reading the XDF file") if len(stops) > 1 else stops:
            while position < stop:
                position = self._take(position) or self._recover(position)

    def _take(self, position: int) -> int | None:
        """Read the chunk that starts here and return its end, or None if it is no whole, valid chunk."""
        self._file.seek(position)
        head = self._file.read(_HEAD_BYTES)
        try:
            length, start = unpack_length(head, 0)
            tag = Tag(int.from_bytes(head[start : start + 2], "little"))
            stream_id = int.from_bytes(head[start + 2 : start + 6], "little")
            end = position + start + length
            if not 6 <= length <= MAX_CHUNK_BYTES or end > self.size or position in self._rejected:
                return None
            if tag in (Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_FOOTER) and stream_id not in self.readers:
                return None
            self._file.seek(position + start)
            body = self._file.read(length)
            if tag == Tag.SAMPLES and self._ends_in_a_hole(body, end):
                return None
            self._use(tag, stream_id, body)
        except ValueError:
            return None
        self.last_tag = self.last_tag if tag == Tag.BOUNDARY else tag
        self._last_start = position
        if tag in (Tag.SAMPLES, Tag.CLOCK_OFFSET, Tag.STREAM_HEADER):
            self._seen[stream_id].extend((position, zlib.crc32(body), tag))
        return end

    def _ends_in_a_hole(self, body: bytes, end: int) -> bool:
        """After a power cut the file's last blocks can be zeros, which would read as samples of zero."""
        return body.endswith(b"\0\0") and end < self.size and self._file.read(1) == b"\0"

    def _use(self, tag: Tag, stream_id: int, body: bytes) -> None:
        if tag == Tag.SAMPLES:
            self.readers[stream_id].add(body, 6)
        elif tag == Tag.CLOCK_OFFSET and len(body) == 6 + CLOCK_OFFSET.size:
            source_time, offset = CLOCK_OFFSET.unpack_from(body, 6)
            if not abs(source_time) + abs(offset) < MAX_STAMP_S:
                raise ValueError("an impossible clock offset")
            reader = self.readers[stream_id]
            reader.result.clock.append((source_time, offset, reader.latest_stamp))
        elif tag == Tag.STREAM_HEADER and stream_id not in self.readers:
            self.readers[stream_id] = SampleReader(Stream.from_xml(body[6:].decode(errors="replace")))
        elif tag == Tag.STREAM_FOOTER and _is_xml(body[6:]):
            self.footers[stream_id] = body
        elif not (tag == Tag.FILE_HEADER and _is_xml(body[2:])) and (tag, body[2:]) != (
            Tag.BOUNDARY,
            BOUNDARY,
        ):
            raise ValueError("not what its tag says")

    def _recover(self, damaged: int) -> int:
        """Search byte by byte for the next valid chunk: boundary chunks are seconds apart."""
        before = self._last_start if self.last_tag in (Tag.SAMPLES, Tag.CLOCK_OFFSET) else None
        # Bytes that went missing from a chunk, or slipped into it, shift its values and may pass its checks.
        if before and self._overlaps_another(before, damaged):
            self.suspects.add(before)
        for window in range(damaged + 1, self.size, _SEARCH_BYTES):
            self._file.seek(window)
            for match in _CHUNK_START.finditer(self._file.read(_SEARCH_BYTES + _HEAD_BYTES)):
                for reader in self.readers.values():
                    reader.interrupt()
                if end := self._take(window + match.start()):
                    self.unreadable.append((damaged, window + match.start()))
                    if before and window + match.start() - damaged < _HEAD_BYTES:
                        self.suspects.add(before)
                    return end
        self.unreadable.append((damaged, self.size))
        return self.size

    def _overlaps_another(self, start: int, end: int) -> bool:
        """Whether a chunk of a known stream begins inside these bytes and reaches past them."""
        self._file.seek(start)
        data = self._file.read(end - start + _HEAD_BYTES)
        for match in _CHUNK_START.finditer(data, 1):
            length, body = unpack_length(data, match.start())
            is_known = int.from_bytes(data[body + 2 : body + 6], "little") in self.readers
            if is_known and match.start() < end - start < body + length:
                return True
        return False

    def altered(self) -> dict[int, tuple[int, int]]:
        """The tag and stream of each chunk, by position, that is not as the footer's checksums say."""
        altered = {}
        for stream_id, footer in self.footers.items():
            if (expected := _checksums(footer)) is not None:
                seen = np.array(self._seen[stream_id]).reshape(-1, 3)
                for position, _, tag in seen[~np.isin(seen[:, 1], expected)].tolist():
                    altered[position] = (tag, stream_id)
        return altered


def _is_xml(text: bytes) -> bool:
    return (
        text.lstrip().startswith(b"<")
        and text.rstrip(b"\0 \r\n\t").endswith(b">")
        and b"\0" not in text.rstrip(b"\0")
    )


def _checksums(footer: bytes) -> np.ndarray | None:
    with suppress(ValueError):
        if found := _CHECKSUM_LIST.search(footer):
            words = np.frombuffer(base64.b64decode(found[1]), "<u4")
            if len(words) and zlib.crc32(words[:-1].tobytes()) == words[-1]:
                return words[:-1]
    return None


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb", buffering=2**20) as file:  # Chunks are small, and a system call each is slow.
        if file.read(2) != b"\x1f\x8b":
            yield file
            return
    with gzip.open(path) as packed, tempfile.TemporaryFile() as plain:
        # A packed file that is cut short still gives up its start, and the cut is reported like any other.
        with suppress(EOFError, gzip.BadGzipFile, zlib.error):
            while block := packed.read1(2**20):
                if plain.write(block) and plain.tell() > MAX_UNPACKED_BYTES:
                    raise UserError(f"{path} unpacks to over {MAX_UNPACKED_BYTES >> 30} GB. Unpack it first.")
        yield plain


def _losses(done: _Pass, streams: dict[int, XdfStream]) -> list[str]:
    losses = []
    inner = [(start, end) for start, end in done.unreadable if end < done.size]
    if inner:
        losses.append(
            f"The file is damaged in {len(inner)} place(s), first at byte {inner[0][0]:,}: "
            f"{sum(end - start for start, end in inner):,} bytes are lost, and every whole chunk is kept."
        )
    if len(inner) < len(done.unreadable):
        losses.append(
            f"The file is truncated or damaged at its end: the last {done.size - done.unreadable[-1][0]:,} "
            "bytes are no whole chunk and are lost. All before them is kept."
        )
    elif done.last_tag != Tag.STREAM_FOOTER:
        losses.append("The file was never closed, or is truncated: whatever followed its last chunk is lost.")
    for stream_id, footer in done.footers.items():
        found, promised = streams[stream_id], _SAMPLE_COUNT.search(footer)
        # LabRecorder's own count can be off, so it speaks only beside visible damage.
        if done.unreadable and promised and (missing := int(promised[1]) - found.n_samples) > 0:
            losses.append(
                f"{missing:,} of the {int(promised[1]):,} samples of '{found.stream.name}' are lost."
            )
    return losses


def read_xdf(path: Path) -> XdfFile:
    with _opened(path) as file:
        file.seek(0)
        has_magic = file.read(len(MAGIC)) == MAGIC
        done = _Pass(file, set())
        altered = done.altered()
        rejected = {position for position, (tag, _) in altered.items() if tag != Tag.STREAM_HEADER}
        if rejected := rejected | done.suspects:
            done = _Pass(file, rejected)
    if not done.readers:
        reason = "ends or is damaged before its first stream" if has_magic else "is not an XDF file"
        raise UserError(f"{path} {reason}. Check the path, or restore it from a copy.")
    streams = {stream_id: reader.finish() for stream_id, reader in done.readers.items()}
    doubts = [
        f"The description of '{streams[stream_id].stream.name}' is damaged: check its rate, labels and units."
        for tag, stream_id in altered.values()
        if tag == Tag.STREAM_HEADER and stream_id in streams
    ]
    return XdfFile(list(streams.values()), _losses(done, streams) + doubts)
