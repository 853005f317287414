"""Decoding one stream's sample chunks. A chunk is taken whole, or raises ValueError and leaves no trace."""

import math
from dataclasses import dataclass, field

import numpy as np

from acquisition.lazy import Spool
from acquisition.streams import Stream
from acquisition.xdf.format import DTYPES, STAMP, unpack_length

MAX_STAMP_S = 1e13
_BATCH_BYTES = 2**23
_SEARCH_SAMPLES = 2048


@dataclass
class XdfStream:
    """`values` holds (samples, channels) of a numeric stream, and `texts` the samples of a string stream.

    `stamps` are raw, one for every `stride` samples: sound has too many to keep them all.
    `clock` rows are (sender's time, offset to the recorder's clock, latest stamp written by then).
    """

    stream: Stream
    values: Spool | None
    texts: list[list[str]] = field(default_factory=list)
    stamps: np.ndarray = field(default_factory=lambda: np.empty(0))
    stride: int = 1
    clock: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def n_samples(self) -> int:
        return self.values.n_rows if self.values else len(self.texts)


@dataclass
class _Chunk:
    """`records` are a flag byte and the values of each sample; `stamps[i]` belongs to sample `stamped[i]`."""

    n_samples: int
    stamped: list[int] | np.ndarray
    stamps: list[float] | np.ndarray
    records: bytes = b""
    texts: list[list[str]] = field(default_factory=list)


def _stamp_at(body: bytes, position: int) -> float:
    if body[position : position + 1] != b"\x08" or position + 1 + STAMP.size > len(body):
        raise ValueError("not a stamp")
    if not abs(stamp := STAMP.unpack_from(body, position + 1)[0]) < MAX_STAMP_S:
        raise ValueError("an impossible stamp")
    return stamp


def _numeric_chunk(body: bytes, position: int, count: int, step: int) -> _Chunk:
    n_stamps, odd_bytes = divmod(len(body) - position - count * step, STAMP.size)
    if odd_bytes or not 0 <= n_stamps <= count:
        raise ValueError("the chunk's size does not fit its samples")
    if n_stamps == count:
        table = np.frombuffer(body, np.uint8, offset=position).reshape(count, step + STAMP.size)
        every = table[:, 1 : 1 + STAMP.size].copy().view("<f8").ravel()
        if (table[:, 0] != STAMP.size).any() or not (np.abs(every) < MAX_STAMP_S).all():
            raise ValueError("not a stamp")
        return _Chunk(count, np.arange(count), every, table[:, STAMP.size :].tobytes())
    if n_stamps == 1 and body[position] == STAMP.size:  # Most chunks stamp their first sample alone.
        records = body[position + STAMP.size :]
        if records[step::step].count(0) != count - 1:
            raise ValueError("not a sample")
        return _Chunk(count, [0], [_stamp_at(body, position)], records)
    stamped, stamps, pieces, sample, piece_start = [], [], [], 0, position
    while sample < count:
        flags = body[position : position + min(count - sample, _SEARCH_SAMPLES) * step : step]
        if (plain := flags.find(STAMP.size)) < 0:
            plain = len(flags)
        if not flags or flags.count(0, 0, plain) != plain:
            raise ValueError("not a sample")
        sample, position = sample + plain, position + plain * step
        if plain < len(flags):
            stamped.append(sample)
            stamps.append(_stamp_at(body, position))
            pieces.append(body[piece_start:position])
            # The stamp's last byte stands in for the flag, so that all records have one size.
            piece_start = position + STAMP.size
            sample, position = sample + 1, piece_start + step
    if position != len(body):
        raise ValueError("the chunk's size does not fit its samples")
    return _Chunk(count, stamped, stamps, b"".join([*pieces, body[piece_start:]]))


def _string_chunk(body: bytes, position: int, count: int, n_channels: int) -> _Chunk:
    stamped, stamps, texts = [], [], []
    for sample in range(count):
        if body[position : position + 1] != b"\0":
            stamped.append(sample)
            stamps.append(_stamp_at(body, position))
            position += STAMP.size
        position += 1
        cells = []
        for _ in range(n_channels):
            length, start = unpack_length(body, position)
            position = start + length
            cells.append(_decoded(body[start:position]))
        texts.append(cells)
    if position != len(body):
        raise ValueError("the chunk's size does not fit its samples")
    return _Chunk(count, stamped, stamps, texts=texts)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # Older Windows programs send their own code page.
        return text.decode("cp1252", errors="replace")


class SampleReader:
    """Collects a stream's chunks in file order, in batches, with flat memory for the values."""

    def __init__(self, stream: Stream) -> None:
        dtype = DTYPES.get(stream.channel_format)
        if dtype is None and stream.channel_format != "string":
            raise ValueError("unknown channel format")
        is_sound = dtype and stream.sfreq >= 8000 and stream.n_channels <= 8
        stride = int(stream.sfreq // 1000) if is_sound else 1
        self.result = XdfStream(stream, Spool(dtype, stream.n_channels) if dtype else None, stride=stride)
        self.latest_stamp = math.nan
        self._period = 1 / stream.sfreq if stream.sfreq else 0.0
        self._batch: list[_Chunk] = []
        self._batch_bytes = 0
        self._stamps: list[np.ndarray] = []
        self._next_stamp = 0.0
        self._untimed: list[_Chunk] | None = []

    def add(self, body: bytes, position: int) -> None:
        count, position = unpack_length(body, position)
        if count > len(body):
            raise ValueError("more samples than bytes")
        if values := self.result.values:
            chunk = _numeric_chunk(body, position, count, 1 + values.n_columns * values.dtype.itemsize)
        else:
            chunk = _string_chunk(body, position, count, self.result.stream.n_channels)
        if self._untimed is None:
            self._batch.append(chunk)
        elif len(chunk.stamps):
            self._resume(self._untimed, chunk)
        else:
            self._untimed.append(chunk)
        if len(chunk.stamps):
            self.latest_stamp = chunk.stamps[-1] + (count - 1 - chunk.stamped[-1]) * self._period
        self._batch_bytes += len(body) + 500
        if self._batch_bytes > _BATCH_BYTES:
            self._flush()

    def interrupt(self) -> None:
        """Bytes were lost here, so the next stamp cannot be deduced from the last."""
        self._untimed = []

    def _resume(self, untimed: list[_Chunk], chunk: _Chunk) -> None:
        """Time the samples that follow a loss backwards, from the first stamp after it."""
        self._flush()
        earlier = sum(waiting.n_samples for waiting in untimed) + chunk.stamped[0]
        self._next_stamp = chunk.stamps[0] - earlier * self._period
        self._batch, self._untimed = [*untimed, chunk], None

    def _flush(self) -> None:
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        if not batch:
            return
        starts = np.cumsum([0, *(chunk.n_samples for chunk in batch)])
        stamped = np.concatenate([[0], *(chunk.stamped for chunk in batch)])
        stamped[1:] += np.repeat(starts[:-1], [len(chunk.stamped) for chunk in batch])
        stamps = np.concatenate([[self._next_stamp], *(chunk.stamps for chunk in batch)])
        stride, count = self.result.stride, int(starts[-1])
        kept = np.arange(-self.result.n_samples % stride, count, stride)
        latest = np.searchsorted(stamped, kept, side="right") - 1
        self._stamps.append(stamps[latest] + (kept - stamped[latest]) * self._period)
        self._next_stamp = stamps[-1] + (count - stamped[-1]) * self._period
        if (values := self.result.values) and count:
            records = np.frombuffer(b"".join(chunk.records for chunk in batch), np.uint8).reshape(count, -1)
            values.append(records[:, 1:].view(values.dtype))
        self.result.texts += [sample for chunk in batch for sample in chunk.texts]

    def finish(self) -> XdfStream:
        self._flush()
        self.result.stamps, self._stamps = np.concatenate([np.empty(0), *self._stamps]), []
        return self.result
