"""Serving a recording on LSL, as if it were the device."""

import threading
import time
import uuid
from typing import Any
from xml.etree.ElementTree import Element

import msgspec

from neuroverdict.acquisition.live.cues import CUE_TYPE, Cue, buffers
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.live.stamper import Stamper
from neuroverdict.acquisition.live.threaded import WAIT
from neuroverdict.acquisition.source import Source
from neuroverdict.acquisition.xdf.header import RecordingHeader, content_type, description
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Gap, Marker

_GRACE = 2.0
"""Seconds that another program gets to subscribe to the markers too, and to drain the signal."""


class LslServer:
    """The outlets `NAME`, `NAME-markers` and `NAME-cues`, discoverable from the start."""

    def __init__(self, source: Source, name: str, *, local: bool, fast: bool) -> None:
        self._source, self._pylsl = source, (pylsl := load_pylsl(local))
        info, cues_id = source.info, uuid.uuid4().hex
        signal_buffer, cue_buffer = buffers(info, fast)
        self._markers = marker_outlet(f"{name}-markers", local=local)
        header = pylsl.StreamInfo(f"{name}-cues", CUE_TYPE, 1, 0.0, "string", cues_id)
        self._cues = pylsl.StreamOutlet(header, max_buffered=cue_buffer)
        shape = content_type(info), len(info.channels), info.sfreq
        header = pylsl.StreamInfo(name, *shape, "double64", f"neuroverdict-{name}")
        _copy(description(RecordingHeader(info, cues=cues_id, fast=fast)), header.desc())
        self._signal = pylsl.StreamOutlet(header, max_buffered=signal_buffer)
        self._stamper = Stamper(info.sfreq)
        self._gaps: list[Gap] = []
        self._notices: list[Notice] = []
        self._start = 0.0
        self.samples = self.markers = 0

    def serve(self, stop: threading.Event) -> None:
        """Wait for a consumer, send everything, and stay until it has been received."""
        while not self._signal.wait_for_consumers(WAIT):
            if stop.is_set():
                return
        if not self._cues.have_consumers():
            self._markers.wait_for_consumers(_GRACE)
        self._start = self._pylsl.local_clock()
        for event in self._source.events():
            if stop.is_set():
                return
            if isinstance(event, Chunk):
                self._send(event)
            elif isinstance(event, Marker):
                self._stamper.hold(event)
            elif isinstance(event, Gap):
                self._stamper.skip(event)
                self._gaps.append(event)
            elif event.kind not in ("idle", "stalled"):
                self._notices.append(event)
        # liblsl discards what is unread when an outlet goes, and notices a consumer's leaving
        # only when it writes. So the end is announced until our own consumers have left.
        leave_at = time.monotonic() + _GRACE * (not self._cues.have_consumers())
        self._announce(None)
        while (self._cues.have_consumers() or time.monotonic() < leave_at) and not stop.wait(0.05):
            self._announce(None)

    def close(self) -> None:
        """Withdraw the outlets, which pylsl does when they are freed."""
        self._signal = self._markers = self._cues = None

    def _send(self, chunk: Chunk) -> None:
        if count := chunk.data.shape[1]:
            stamps = (self._start + self._stamper.advance(count)).tolist()
            self._announce(stamps[-1])
            self._signal.push_chunk(chunk.data.T, stamps)
            self.samples += count

    def _announce(self, until: float | None) -> None:
        due = self._stamper.due(everything=until is None)
        for marker in due:
            stamp = self._start + self._stamper.time(marker.sample)
            self._markers.push_sample([marker.label], stamp)
        labels = [(marker.sample - self._stamper.count, marker.label) for marker in due]
        details = {
            at: (m.duration, m.aliases) for at, m in enumerate(due) if m.duration or m.aliases
        }
        cue = Cue(until, labels, self._gaps, self._notices, self.markers, details)
        self._cues.push_sample([msgspec.json.encode(cue)])
        self._gaps, self._notices = [], []
        self.markers += len(due)


def _copy(element: Element, node: Any) -> None:
    for child in element:
        if len(child):
            _copy(child, node.append_child(child.tag))
        else:
            node.append_child_value(child.tag, child.text or "")
