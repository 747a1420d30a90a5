"""A live source: threads that acquire, a bounded queue, and the events that come out of it."""

import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from neuroverdict.acquisition.live import backlog
from neuroverdict.acquisition.live.items import Block, Item
from neuroverdict.acquisition.live.timeline import Timeline
from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.stream import Event, Notice, StreamInfo

WAIT = 0.2
"""Seconds for which a call blocks before it looks up."""
STALL = 1.5
"""Seconds without a sample that make a stall."""
RECONNECTED = "reconnected"


class Reader(Protocol):
    def read(self) -> Iterable[Item]:
        """Wait briefly for what comes next, reconnecting if need be. EOFError ends the stream."""
        ...

    def close(self) -> None: ...


class Feed(Reader, Protocol):
    """A device. A new one is a class like this, and a `connect` that wraps it in `LiveSource`."""

    info: StreamInfo
    tolerance: float | None
    """Seconds of jitter to allow a device that reports its smaller losses itself."""
    can_wait: bool
    """Whether it is a replay, which loses nothing by being held up."""


class LiveSource:
    """Acquires on its own threads, so that a slow reader delays no device."""

    def __init__(
        self, feed: Feed, markers: Sequence[Reader], timeout: float, markers_decoded: bool = False
    ) -> None:
        self.info = feed.info
        self.markers_decoded = markers_decoded
        self._feed, self._timeout = feed, timeout
        capacity = backlog.samples_within(self.info, backlog.SECONDS, backlog.MAX_BYTES)
        self._backlog = backlog.Backlog(capacity, batch=max(1, round(self.info.sfreq)))
        self._closed = threading.Event()
        self._threads = [
            threading.Thread(target=self._acquire, args=(reader,), name="acquire", daemon=True)
            for reader in (feed, *markers)
        ]
        for thread in self._threads:
            thread.start()

    def events(self) -> Iterator[Event]:
        timeline = Timeline(self.info.sfreq, self._feed.tolerance)
        heard = spoke = time.perf_counter()
        stalled = False
        while not self._closed.is_set():
            try:
                items = self._backlog.take(max(0.0, spoke + WAIT - time.perf_counter()))
            except EOFError:
                break
            except SourceLostError:
                yield from timeline.finish()
                raise
            now = time.perf_counter()
            for item in items:
                if isinstance(item, Block):
                    heard, stalled = item.arrived or now, False
                for event in timeline.push(item):
                    spoke = now
                    yield event
            if not items and not stalled and now - heard > STALL:
                stalled = True
                yield from timeline.flush()
                yield Notice("stalled", f"No samples are coming from {self.info.name}.")
            if now - spoke >= WAIT:
                spoke = now
                yield Notice("idle")
        yield from timeline.finish()

    def close(self) -> None:
        self._closed.set()
        self._backlog.end(EOFError())
        for thread in self._threads:
            # A driver can sit in a connection attempt for long. Its thread cleans up afterwards.
            thread.join(5)

    def _acquire(self, reader: Reader) -> None:
        heard = time.perf_counter()
        try:
            while not self._closed.is_set():
                for item in reader.read():
                    self._backlog.put(item, self._feed.can_wait)
                    if isinstance(item, Block):
                        heard = time.perf_counter()
                if reader is self._feed and time.perf_counter() - heard > self._timeout:
                    raise SourceLostError(
                        f"No samples came from {self.info.name} for {self._timeout:g} s. "
                        "Check the device and its connection, or raise --timeout."
                    )
        except Exception as error:
            self._backlog.end(error)
        finally:
            reader.close()
