"""A live source: threads that acquire, a bounded queue, and the events that come out of it."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Protocol

from neuroverdict.acquisition.live import backlog
from neuroverdict.acquisition.live.gathering import Gathering
from neuroverdict.acquisition.live.items import Block, Item
from neuroverdict.acquisition.live.timeline import Timeline
from neuroverdict.acquisition.live.warm_up import WarmUp
from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.stream import Event, Notice, StreamInfo

WAIT = 0.2
"""Seconds for which a call blocks before it looks up."""
STALL = 1.5
"""Seconds without a sample that make a stall."""
RECONNECTED = "reconnected"
_GRACE = 0.05
"""Seconds for which a consumer that reads the feed itself may be busy before a thread does."""


class Reader(Protocol):
    """A connection that gives samples or markers. Only one thread at a time uses it."""

    def read(self) -> Iterable[Item]:
        """Wait briefly for what comes next, reconnecting if need be. EOFError ends the stream."""
        ...

    def close(self) -> None:
        """Release the connection."""
        ...


class Feed(Reader, Protocol):
    """A device. A new one is a class like this, and a `connect` that wraps it in `LiveSource`."""

    info: StreamInfo
    tolerance: float | None
    """Seconds of jitter to allow a device that reports its smaller losses itself."""
    can_wait: bool
    """Whether it is a replay, which loses nothing by being held up."""


class LiveSource:
    """Acquires on its own threads, so that a slow consumer delays no device.

    Handing a chunk from one thread to another takes about as long as filtering it. So a feed whose
    driver buffers and stamps the samples, which it shows by giving its `gathering`, is read by the
    consumer itself. The feed's thread takes over whenever the consumer is busy for long or the
    samples stop, as reconnecting can block for seconds.
    """

    def __init__(
        self,
        feed: Feed,
        markers: Sequence[Reader],
        timeout: float,
        markers_decoded: bool = False,
        gathering: Gathering | None = None,
    ) -> None:
        self.info = feed.info
        self.markers_decoded = markers_decoded
        self._feed, self._timeout = feed, timeout
        # A replay that can wait may block on a full backlog, which only the consumer empties.
        self._gathering = None if feed.can_wait else gathering
        capacity = backlog.samples_within(self.info, backlog.SECONDS, backlog.MAX_BYTES)
        self._backlog = backlog.Backlog(capacity, batch=max(1, round(self.info.sfreq)))
        self._closed, self._take_over = threading.Event(), threading.Event()
        self._reading = threading.Lock()
        self._flowing = False
        """Whether the last read of the feed gave samples."""
        self._heard = time.perf_counter()
        self._busy_since = -math.inf
        """When the consumer left with its last items. Infinite while it waits for more."""
        self._needed = 0
        self._warm_up = WarmUp(self.info.sfreq)
        jobs = [partial(self._follow_feed), *(partial(self._follow_markers, m) for m in markers)]
        self._threads = [threading.Thread(target=job, name="acquire", daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def wake_after(self, samples: int, warm_up: Callable[[], None]) -> None:
        """Say that the next output needs only this many more samples, so that none is held back.

        `events` may call `warm_up` shortly before the block that should bring them.
        """
        self._needed = samples
        if not (self._feed.can_wait or (self._gathering and self._gathering.active)):
            self._warm_up.plan(warm_up, samples)

    def events(self) -> Iterator[Event]:
        timeline = Timeline(self.info.sfreq, self._feed.tolerance)
        heard = spoke = time.perf_counter()
        stalled = False
        while not self._closed.is_set():
            imminent = self._warm_up.run()
            until = min(spoke + WAIT, self._warm_up.at)
            try:
                items = self._take(max(0.0, until - time.perf_counter()), imminent)
            except EOFError:
                break
            except SourceLostError:
                yield from timeline.finish()
                raise
            now = time.perf_counter()
            for item in items:
                if isinstance(item, Block):
                    heard, stalled = item.arrived or now, False
                    self._warm_up.observe(len(item), heard)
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
        self._take_over.set()
        for thread in self._threads:
            # A driver can sit in a connection attempt for long. Its thread cleans up afterwards.
            thread.join(5)

    def _take(self, timeout: float, imminent: bool) -> list[Item]:
        self._busy_since = math.inf
        try:
            if self._gathering and self._flowing and self._backlog.waiting:
                self._read_directly(self._gathering, timeout, imminent)
                timeout = 0
            return self._backlog.take(timeout)
        finally:
            self._busy_since = time.perf_counter()

    def _read_directly(self, gathering: Gathering, timeout: float, imminent: bool) -> None:
        # If the thread is in a read, it stands by after that one.
        if self._reading.acquire(timeout=timeout):
            try:
                if self._flowing and self._backlog.waiting:
                    gathering.due = gathering.pulled + self._needed
                    gathering.until, gathering.imminent = self._warm_up.at, imminent
                    samples = self._read(self._feed)
                    # The shorter reads before and after a warm-up give no sign of a stall.
                    if samples or not (imminent or time.perf_counter() >= gathering.until):
                        self._note_flow(samples)
            finally:
                gathering.until, gathering.imminent = math.inf, False
                self._reading.release()
        if not self._flowing:
            self._take_over.set()

    def _follow_feed(self) -> None:
        try:
            while not self._backlog.ended:
                attentive = time.perf_counter() - self._busy_since < _GRACE
                if self._gathering and self._flowing and attentive:
                    self._take_over.wait(_GRACE)
                    self._take_over.clear()
                    continue
                with self._reading:
                    self._note_flow(self._read(self._feed))
        finally:
            with self._reading:
                self._feed.close()

    def _note_flow(self, samples: bool) -> None:
        self._flowing = samples
        if samples:
            self._heard = time.perf_counter()
        elif time.perf_counter() - self._heard > self._timeout:
            lost = SourceLostError(
                f"No samples came from {self.info.name} for {self._timeout:g} s. "
                "Check the device and its connection, or raise --timeout."
            )
            self._backlog.end(lost)

    def _follow_markers(self, reader: Reader) -> None:
        with closing(reader):
            while not self._backlog.ended:
                self._read(reader)

    def _read(self, reader: Reader) -> bool:
        """Move what comes next into the backlog, and return whether it held samples."""
        samples = False
        try:
            for item in reader.read():
                self._backlog.put(item, self._feed.can_wait)
                samples = samples or isinstance(item, Block)
        except Exception as error:
            self._backlog.end(error)
        return samples
