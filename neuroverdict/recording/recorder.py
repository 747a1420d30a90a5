"""Appending a stream to an XDF file, so that a crash costs nothing that was written.

The timestamps of a live recording are the sender's own, as in LabRecorder's files.
"""

import contextlib
import json
import os
import time
from bisect import bisect_right
from collections import deque
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from neuroverdict.acquisition.live import stamp_history
from neuroverdict.acquisition.live.clocks import lsl_offset
from neuroverdict.acquisition.live.stamper import Stamper
from neuroverdict.acquisition.xdf import chunks
from neuroverdict.acquisition.xdf.header import (
    RecordingHeader,
    add_fields,
    content_type,
    description,
)
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import check_target, writing
from neuroverdict.base.stream import Array, Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.recording.provenance import Ending, Provenance
from neuroverdict.streaming.ring import RingBuffer

_STREAMS = range(chunks.SIGNAL, chunks.NOTICES + 1)
_TEXT_TYPES = ("Markers", "Gaps", "Verdicts", "Details", "Notices")
_BOUNDARY_BYTES = 2**20
_NO_DROPS = b"<can_drop_samples>false</can_drop_samples>"
_DROPS = b"<can_drop_samples>true</can_drop_samples> "
_OFFSET_SECONDS = 5.0
_JUMP_SECONDS = 1.0
_FIT_SECONDS = 2.0


def _xml(*children: Element, **fields: object) -> bytes:
    root = add_fields(Element("info"), **fields)
    root.extend(children)
    return b'<?xml version="1.0"?>' + tostring(root, "unicode").encode()


def _stream_headers(info: StreamInfo, provenance: Provenance, clock: str) -> bytes:
    desc = add_fields(description(RecordingHeader(info)), clock=clock)
    # Some readers subtract a declared delay, so each stream states it, or they would part.
    delay = {"offset_mean": info.delay} if info.delay else {}
    add_fields(SubElement(desc, "synchronization"), can_drop_samples="false", **delay)
    shared = Element("desc")
    add_fields(SubElement(shared, "synchronization"), **delay)
    add_fields(desc, provenance=json.dumps(json.loads(provenance.to_json())))
    shape = {"channel_count": len(info.channels), "nominal_srate": info.sfreq}
    headers = [
        _xml(desc, name=info.name, type=content_type(info), **shape, channel_format="double64")
    ]
    text = {"channel_count": 1, "nominal_srate": 0, "channel_format": "string"}
    extras = [shared] if delay else []
    headers += [
        _xml(*extras, name=f"{info.name}-{kind.lower()}", type=kind, **text) for kind in _TEXT_TYPES
    ]
    return b"".join(
        chunks.chunk(chunks.STREAM_HEADER, *header)
        for header in zip(_STREAMS, headers, strict=True)
    )


class Recorder:
    """Hands every event to the operating system at once, as whole chunks.

    A live signal keeps its sender's timestamps. Any other is stamped by counting from 0.
    """

    def __init__(
        self, path: Path, info: StreamInfo, *, overwrite: bool, provenance: Provenance | None = None
    ) -> None:
        check_target(path, overwrite)
        now = datetime.now().astimezone()
        self.path, self._info, self._stamper = path, info, Stamper(info.sfreq)
        self._provenance = replace(provenance or Provenance(), created=now)
        self._clock: SenderClock | None = None
        self._early: list[tuple[int, str]] | None = []
        """Texts that wait for the first chunk, which tells the clock. None from then on."""
        self._size = self._boundary = 0
        self.n_samples = 0
        """How many samples the file holds."""
        self._after_gap = False
        self._drops_flag: int | None = None
        """Where in the file the header denies that samples are dropped, for as long as it does."""
        self._spans: dict[int, tuple[float, float, int]] = {}
        self._ending = Ending()
        with writing(path):
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        header = _xml(version="1.0", datetime=now.strftime("%Y-%m-%dT%H:%M:%S%z"))
        self._append(chunks.MAGIC + chunks.chunk(chunks.FILE_HEADER, None, header))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if error and not self._ending.error:
            self._ending = Ending.of_error(error)
        self.close()

    def write(self, event: Event) -> None:
        """Append samples, a gap or a notice. A marker is appended once its sample has come."""
        if isinstance(event, Marker):
            self._stamper.hold(event)
        elif isinstance(event, Gap):
            self._write_text(chunks.GAPS, json.dumps({"reason": event.reason, "lost": event.lost}))
            self._stamper.skip(event)
            self._after_gap = True
            if self._clock:
                self._clock.cut()
        elif isinstance(event, Chunk):
            if event.data.shape[1]:
                self._write_samples(event)
        elif event.kind != "idle":
            self._write_text(chunks.NOTICES, json.dumps({"kind": event.kind, "text": event.text}))

    def write_message(self, json_text: str) -> None:
        """Append a verdict, stamped with the time of the newest sample."""
        self._write_text(chunks.VERDICTS, json_text)

    def set_ending(self, state: str, error: str = "") -> None:
        """Say how the run ended: `ended`, `interrupted`, `lost` or `failed`. `close` stores it.

        An exception that leaves the recorder's `with` block says so by itself.
        """
        self._ending = Ending(state, error)

    def close(self) -> None:
        """Write the footers, and have the system put everything on the disk."""
        if self._file.closed:
            return
        ending = self._begin(None) + self._early_texts() + self._markers(everything=True)
        if self._clock:
            ending += _offsets(self._clock.offset_due(None, last=True))
        run = {"run_state": self._ending.state, "run_error": self._ending.error}
        for stream in _STREAMS:
            first, last, count = self._spans.get(stream, (0, 0, 0))
            footer = _xml(first_timestamp=first, last_timestamp=last, sample_count=count, **run)
            ending += chunks.chunk(chunks.STREAM_FOOTER, stream, footer)
        self._append(ending, last=True)

    def _begin(self, first: Chunk | None) -> bytes:
        """The stream headers, unless they have been written."""
        if self._early is None:
            return b""
        info, now = self._info, datetime.now().astimezone()
        if first is None or first.stamps is None:
            if info.simulated and not info.start_time:
                info = replace(info, start_time=now)
            return _stream_headers(info, self._provenance, "samples") + _offsets((0.0, 0.0))
        self._clock = SenderClock(info.sfreq)
        age = time.perf_counter() - first.arrived if first.arrived else 0.0
        age += (len(first.stamps) - 1) / info.sfreq
        info = replace(info, start_time=now - timedelta(seconds=age))
        return _stream_headers(info, self._provenance, "lsl")

    def _write_samples(self, chunk: Chunk) -> None:
        if before := self._begin(chunk):
            self._drops_flag = self._size + before.index(_NO_DROPS)
        stamps = self._stamper.advance(chunk.data.shape[1])
        if self._clock and chunk.stamps is not None:
            self._clock.append(stamps := chunk.stamps)
            before += _offsets(self._clock.offset_due(chunk.offset))
        if self._after_gap and chunks.SIGNAL in self._spans:
            self._admit_drop(stamps[0] - self._spans[chunks.SIGNAL][1])
        self._after_gap = False
        self._count(chunks.SIGNAL, stamps[0], stamps[-1], len(stamps))
        before += self._early_texts() + self._markers(everything=False)
        self._append(before + chunks.pack_signal(chunk.data, stamps))
        if not self._file.closed:
            self.n_samples += len(stamps)

    def _admit_drop(self, seconds: float) -> None:
        """Keep pyxdf from smoothing the stamps across a gap that is too short for it to notice."""
        if self._drops_flag and abs(seconds) <= max(1, 500 / self._info.sfreq):
            with contextlib.suppress(OSError, ValueError):  # `_append` reports a failing disk.
                self._file.seek(self._drops_flag)
                self._file.write(_DROPS)
            with contextlib.suppress(OSError, ValueError):
                self._file.seek(self._size)
            self._drops_flag = None

    def _write_text(self, stream: int, text: str) -> None:
        if self._early is not None:
            self._early.append((stream, text))
        else:
            newest = self._clock.newest if self._clock else self._time(self._stamper.count - 1)
            self._append(self._pack(stream, newest, text))

    def _early_texts(self) -> bytes:
        texts, self._early = self._early or (), None
        return b"".join(self._pack(stream, self._time(0), text) for stream, text in texts)

    def _markers(self, everything: bool) -> bytes:
        packed = b""
        for marker in self._stamper.due(everything):
            stamp = self._time(marker.sample)
            packed += self._pack(chunks.DETAILS, stamp, json.dumps(asdict(marker), default=int))
            packed += self._pack(chunks.MARKERS, stamp, marker.label)
        return packed

    def _time(self, sample: int) -> float:
        return (self._clock or self._stamper).time(sample)

    def _pack(self, stream: int, stamp: float, text: str) -> bytes:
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
                f"Cannot write to {self.path}: {error.strerror}. It keeps the first "
                f"{self.n_samples / self._info.sfreq:.1f} s. Free some space, or record to another "
                "disk."
            ) from None


def _offsets(measured: tuple[float, float] | None) -> bytes:
    """A clock offset for each of our streams, which all share one clock."""
    return b"".join(chunks.pack_offset(s, *measured) for s in _STREAMS) if measured else b""


class SenderClock:
    """Keeps the recent stamps to time the markers, and says when a clock offset is due."""

    def __init__(self, sfreq: float) -> None:
        self.newest = 0.0
        """The stamp of the last sample."""
        self._sfreq = sfreq
        self._stamps = RingBuffer(1, min(round((stamp_history.SECONDS + 10) * sfreq) + 16, 2**21))
        self._starts = deque([0], maxlen=1000)
        self._written: tuple[float, float] | None = None

    def append(self, stamps: Array) -> None:
        """Take the stamps of the next samples."""
        self._stamps.write(stamps[None])
        self.newest = float(stamps[-1])

    def cut(self) -> None:
        """Note a gap, across which no time is fitted."""
        if self._starts[-1] < self._stamps.end:
            self._starts.append(self._stamps.end)

    def time(self, sample: int) -> float:
        """A sample's own stamp or, if the stamps jitter, its time on a line through them.

        XDF readers smooth a signal's stamps but not a marker's, so the two would otherwise part.
        """
        stamps, reach = self._stamps, round(_FIT_SECONDS * self._sfreq)
        near = min(max(sample, stamps.oldest), stamps.end - 1)
        edges = [stamps.oldest, *self._starts, stamps.end]
        segment = bisect_right(self._starts, near)
        first = max(edges[segment], stamps.oldest, near - reach)
        stop = min(edges[segment + 1], near + reach + 1)
        times = stamps.read(first, stop)[0] + (sample - np.arange(first, stop)) / self._sfreq
        own, fitted = float(times[near - first]), float(np.median(times))
        return own if abs(own - fitted) * self._sfreq < 0.5 else fitted

    def offset_due(self, offset: float | None, last: bool = False) -> tuple[float, float] | None:
        """The newest stamp and its offset to this computer's LSL clock, if they should be written.

        `offset` leads to `time.perf_counter()`. One that was never measured is taken to be 0.
        """
        if offset is None:
            return (self.newest, 0.0) if last and not self._written else None
        if self._written:
            waited, moved = self.newest - self._written[0], abs(offset - self._written[1])
            if 0 <= waited < _OFFSET_SECONDS and moved < _JUMP_SECONDS:
                return None
        self._written = self.newest, offset
        return self.newest, offset - lsl_offset()
