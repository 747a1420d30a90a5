"""The chunks that an XDF file is made of."""

import struct
from collections.abc import Iterator
from io import BufferedIOBase, BytesIO

import numpy as np

from neuroverdict.base.stream import Array

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
SIGNAL, MARKERS, GAPS, VERDICTS, DETAILS, NOTICES = range(1, 7)
"""The stream ids in our recordings. From format 2 on, its details precede each marker."""


def _length(value: int) -> bytes:
    return struct.pack("<BI", 4, value) if value < 2**32 else struct.pack("<BQ", 8, value)


def _read_length(file: BufferedIOBase) -> int:
    width = file.read(1)
    if width and width not in b"\x01\x04\x08":
        raise ValueError("no chunk starts here")
    if not width or len(value := file.read(width[0])) < width[0]:
        raise EOFError
    return int.from_bytes(value, "little")


def chunk(tag: int, stream: int | None, content: bytes) -> bytes:
    """Frame `content` with its length, its tag and, if it belongs to one, its stream's id."""
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return b"".join((_length(len(head) + len(content)), head, content))


def walk(file: BufferedIOBase, size: int) -> Iterator[tuple[int, int, int]]:
    """Yield each whole chunk's tag, stream id and end, with the file at the rest of its content.

    It stops at a chunk that was cut short, and raises ValueError where the file is damaged.
    """
    end = len(MAGIC)
    while end < size:
        file.seek(end)
        try:
            length = _read_length(file)
        except EOFError:
            return
        if (end := file.tell() + length) > size:
            return
        tag = int.from_bytes(file.read(2), "little")
        of_stream = tag in (STREAM_HEADER, SAMPLES, CLOCK_OFFSET, STREAM_FOOTER)
        if length < (6 if of_stream else 2):
            raise ValueError("a chunk is too short")
        yield tag, int.from_bytes(file.read(4), "little") if of_stream else 0, end


def _row_type(channels: int) -> np.dtype[np.void]:
    return np.dtype([("width", "u1"), ("stamp", "<f8"), ("values", "<f8", (channels,))])


def pack_signal(data: Array, stamps: Array) -> bytes:
    """The chunk of (n_channels, n_times) values, as doubles with a stamp on every sample."""
    rows = np.empty(len(stamps), _row_type(len(data)))
    rows["width"], rows["stamp"], rows["values"] = 8, stamps, data.T
    return chunk(SAMPLES, SIGNAL, _length(len(rows)) + rows.tobytes())


def count_samples(file: BufferedIOBase, end: int, channels: int) -> int:
    """Read the number of samples in one of our signal chunks, and check it against its size."""
    count = _read_length(file)
    if count * (9 + 8 * channels) != end - file.tell():
        raise ValueError("a chunk does not fit its samples")
    return count


def unpack_signal(rows: bytes, channels: int) -> Array:
    """(n_times, n_channels) values from what follows the count in our signal chunks."""
    return np.frombuffer(rows, _row_type(channels))["values"]


def pack_text(stream: int, stamp: float, text: str) -> bytes:
    """The chunk of one sample in a stream of one string channel."""
    raw = text.encode(errors="replace")
    return chunk(
        SAMPLES, stream, _length(1) + struct.pack("<Bd", 8, stamp) + _length(len(raw)) + raw
    )


def pack_offset(stream: int, stamp: float, offset: float) -> bytes:
    """The chunk that tells readers to add `offset` to a stream's stamps around `stamp`."""
    return chunk(CLOCK_OFFSET, stream, struct.pack("<dd", stamp, offset))


def unpack_text(content: bytes) -> tuple[float, str]:
    """The stamp and text that `pack_text` was given."""
    file = BytesIO(content)
    _read_length(file)
    _, stamp = struct.unpack("<Bd", file.read(9))
    return stamp, file.read(_read_length(file)).decode()
