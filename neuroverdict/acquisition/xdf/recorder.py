"""Appending a stream to an XDF file, so that a crash costs nothing that was written."""

import contextlib
import json
import os
import struct
from pathlib import Path
from typing import Self
from xml.etree.ElementTree import Element, tostring

from neuroverdict.acquisition.live.header import Own, add_fields, content_type, description
from neuroverdict.acquisition.live.stamper import Stamper
from neuroverdict.acquisition.xdf import chunks
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import check_target
from neuroverdict.base.stream import Chunk, Event, Gap, Marker, StreamInfo

_TEXT_STREAMS = {chunks.MARKERS: "Markers", chunks.GAPS: "Gaps", chunks.VERDICTS: "Verdicts"}
_BOUNDARY_BYTES = 2**20


def _xml(*children: Element, **fields: object) -> bytes:
    root = add_fields(Element("info"), **fields)
    root.extend(children)
    return b'<?xml version="1.0"?>' + tostring(root, "unicode").encode()


def _preamble(info: StreamInfo) -> bytes:
    headers = {
        chunks.SIGNAL: _xml(
            description(Own(info)),
            name=info.name,
            type=content_type(info),
            channel_count=len(info.channels),
            nominal_srate=info.sfreq,
            channel_format="double64",
        )
    }
    for stream, kind in _TEXT_STREAMS.items():
        name = f"{info.name}-{kind.lower()}"
        headers[stream] = _xml(
            name=name, type=kind, channel_count=1, nominal_srate=0, channel_format="string"
        )
    parts = [chunks.MAGIC, chunks.chunk(chunks.FILE_HEADER, None, _xml(version="1.0"))]
    parts += [chunks.chunk(chunks.STREAM_HEADER, *header) for header in headers.items()]
    # All streams share one clock, which readers are told by an offset of 0.
    parts += [chunks.chunk(chunks.CLOCK_OFFSET, s, struct.pack("<dd", 0, 0)) for s in headers]
    return b"".join(parts)


class Recorder:
    """Hands every event to the operating system at once, as whole chunks."""

    def __init__(self, path: Path, info: StreamInfo, *, overwrite: bool) -> None:
        check_target(path, overwrite)
        self._path, self._stamper = path, Stamper(info.sfreq)
        self._size = self._boundary = 0
        self._spans: dict[int, tuple[float, float, int]] = {}
        try:
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another place."
            ) from None
        self._append(_preamble(info))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, event: Event) -> None:
        if isinstance(event, Marker):
            self._stamper.hold(event)
        elif isinstance(event, Gap):
            self._write_text(chunks.GAPS, json.dumps({"reason": event.reason, "lost": event.lost}))
            self._stamper.skip(event)
        elif isinstance(event, Chunk) and event.data.shape[1]:
            stamps = self._stamper.advance(event.data.shape[1])
            self._count(chunks.SIGNAL, stamps[0], stamps[-1], len(stamps))
            self._append(self._markers(everything=False) + chunks.pack_signal(event.data, stamps))

    def write_message(self, json_text: str) -> None:
        self._write_text(chunks.VERDICTS, json_text)

    def close(self) -> None:
        if self._file.closed:
            return
        ending = self._markers(everything=True)
        for stream in (chunks.SIGNAL, *_TEXT_STREAMS):
            first, last, count = self._spans.get(stream, (0, 0, 0))
            footer = _xml(first_timestamp=first, last_timestamp=last, sample_count=count)
            ending += chunks.chunk(chunks.STREAM_FOOTER, stream, footer)
        self._append(ending, last=True)

    def _write_text(self, stream: int, text: str) -> None:
        """Stamp `text` with the time of the newest sample."""
        self._append(self._pack(stream, max(0, self._stamper.count - 1), text))

    def _markers(self, everything: bool) -> bytes:
        due = self._stamper.due(everything)
        return b"".join(self._pack(chunks.MARKERS, m.sample, m.label) for m in due)

    def _pack(self, stream: int, sample: int, text: str) -> bytes:
        stamp = self._stamper.time(sample)
        self._count(stream, stamp, stamp, 1)
        return chunks.pack_text(stream, stamp, text)

    def _count(self, stream: int, first: float, last: float, samples: int) -> None:
        first, _, count = self._spans.get(stream, (first, last, 0))
        self._spans[stream] = first, last, count + samples

    def _append(self, data: bytes, last: bool = False) -> None:
        # After a failure that has been reported, the run still writes its final verdict.
        if self._file.closed:
            return
        if self._size - self._boundary > _BOUNDARY_BYTES:
            self._boundary = self._size
            data = chunks.chunk(chunks.BOUNDARY, None, chunks.BOUNDARY_MARK) + data
        try:
            unwritten = memoryview(data)
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
            self._size += len(data)
            if last:
                os.fsync(self._file.fileno())
                self._file.close()
        except OSError as error:
            with contextlib.suppress(OSError), self._file:
                self._file.truncate(self._size)
            raise InputError(
                f"Cannot write to {self._path}: {error.strerror}. What was recorded until now is "
                "kept. Free some space, or record to another disk."
            ) from None
