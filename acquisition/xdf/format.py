"""The byte layout of XDF 1.0, as the writer and the reader share it."""

import struct
from enum import IntEnum

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
STAMP = struct.Struct("<d")
CLOCK_OFFSET = struct.Struct("<dd")
DTYPES = {"float32": "<f4", "double64": "<f8", "int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
LENGTH_WIDTHS = (1, 4, 8)

# XDF has no checksums. Ours are a footer element, which other readers skip: the CRC-32 of each
# of the stream's chunks, then that of the list itself, as little-endian words in base64.
CHECKSUMS = "chunk_crc32"
CHECKSUMS_VERSION = "1"


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def pack_length(length: int) -> bytes:
    width = next(width for width in LENGTH_WIDTHS if length < 256**width)
    return bytes([width]) + length.to_bytes(width, "little")


def unpack_length(data: bytes, position: int) -> tuple[int, int]:
    """A variable-width length, and the position after it. Raises ValueError where there is none."""
    if position >= len(data) or (width := data[position]) not in LENGTH_WIDTHS:
        raise ValueError("not a length")
    if (end := position + 1 + width) > len(data):
        raise ValueError("a length is cut short")
    return int.from_bytes(data[position + 1 : end], "little"), end
