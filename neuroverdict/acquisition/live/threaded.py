"""A live source: threads that acquire, a bounded queue, and the events that come out of it."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Protocol

from neuroverdict.acquisition.live import backlog
from neuroverdict.acquisition.live.gathering import Gathering
from neuroverdict.acquisition.live.items import Block, Item, Stamped
from neuroverdict.acquisition.live.timeline import Timeline
from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.notices import Notice
from neuroverdict.base.patience import Patience
from neuroverdict.base.stream import Event, StreamInfo

WAIT = 0.2
"""Seconds for which a call blocks before it looks up."""
STALL = 1.5
"""Seconds without a sample that make a stall."""
RECONNECTED = "reconnected"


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
    can_wait: bool
    """Whether it is a replay, which loses nothing by being held up."""


class LiveSource(Source):
    """Acquires on its own threads, so that a slow consumer delays no device."""

    live = True

    def __init__(
        self,
        feed: Feed,
        markers: Sequence[Reader],
        timeout: float,
        markers_decoded: bool = False,
        gathering: Gathering | None = None,
        sender: str = "",
    ) -> None:
        self.sender = sender
        """Which device on which computer sends the stream, where that is known."""
        self.info = feed.info
        self.markers_decoded = markers_decoded
        self._feed, self._timeout, self._gathering = feed, timeout, gathering
        capacity = backlog.samples_within(self.info, backlog.SECONDS, backlog.MAX_BYTES)
        self._backlog = backlog.Backlog(capacity, batch=max(1, round(self.info.sfreq)))
        self._closed = self._ending = False
        self._marker_threads = [_started(self._follow_markers, reader) for reader in markers]
        self._thread = _started(self._follow_feed, feed)

    def wake_after(self, n_samples: int) -> None:
        if self._gathering:
            self._gathering.due = self._backlog.passed + n_samples

    def mark(self, label: str, at: float) -> None:
        """Add a marker at this `time.perf_counter()`. Any thread may call it."""
        self._backlog.put(Stamped(at, label))

    def end_acquisition(self) -> bool:
        self._ending = True
        return True

    def events(self) -> Iterator[Event]:
        timeline = Timeline(self.info.sfreq)
        spoke, patience, stalled = time.perf_counter(), Patience(STALL), False
        while not self._closed:
            try:
                items = self._backlog.take(max(0.0, spoke + WAIT - time.perf_counter()))
            except EOFError:
                break
            except Exception:
                yield from timeline.finish()
                raise
            now = time.perf_counter()
            for item in items:
                if isinstance(item, Block):
                    patience.renew()
                    stalled = False
                for event in timeline.push(item):
                    spoke = now
                    yield event
            if not items and not stalled and patience.has_run_out():
                stalled = True
                yield from timeline.flush()
                yield Notice("stalled", f"No samples are coming from {self.info.name}.")
            if self._ending and stalled:
                # The driver may sit in a connection attempt for long, and has nothing to give.
                self._backlog.end(EOFError())
            if now - spoke >= WAIT:
                spoke = now
                yield Notice("idle")
        yield from timeline.finish()

    def close(self) -> None:
        self._closed = True
        self._backlog.end(EOFError())
        for thread in (self._thread, *self._marker_threads):
            # A driver can sit in a connection attempt for long. Its thread cleans up afterwards.
            thread.join(5)

    def _follow_feed(self, feed: Reader) -> None:
        patience = Patience(self._timeout)
        with closing(feed):
            while not (self._backlog.ended or self._ending):
                if self._read(feed):
                    patience.renew()
                elif patience.has_run_out():
                    lost = SourceLostError(
                        f"No samples came from {self.info.name} for {self._timeout:g} s. Check the "
                        "device and its connection, or raise the option `timeout`."
                    )
                    self._backlog.end(lost)
            if not self._backlog.ended:
                self._empty_driver(feed)
                self._backlog.end(EOFError())

    def _empty_driver(self, feed: Reader) -> None:
        """Read until a read brings so little that the driver can have held nothing back."""
        for thread in self._marker_threads:
            thread.join(2 * WAIT)
        until = time.perf_counter() + STALL
        while self._read(feed) > WAIT * self.info.sfreq and not self._feed.can_wait:
            if time.perf_counter() > until:
                break

    def _follow_markers(self, reader: Reader) -> None:
        """No fault in the markers ends the signal, and no flood of them pushes it out."""
        trouble = None
        with closing(reader):
            while not (self._backlog.ended or self._ending):
                try:
                    for item in reader.read():
                        self._backlog.put(item, wait=True)
                except EOFError:
                    self._ending = True
                except Exception as error:
                    if str(error) != trouble:
                        trouble = str(error)
                        self._backlog.put(Notice("warning", f"Markers cannot be read. {trouble}"))
                    time.sleep(WAIT)

    def _read(self, feed: Reader) -> int:
        """Move what comes next into the backlog, and return how many samples it held."""
        n_samples = 0
        try:
            for item in feed.read():
                self._backlog.put(item, self._feed.can_wait)
                n_samples += len(item) if isinstance(item, Block) else 0
        except Exception as error:
            self._backlog.end(error)
        return n_samples


def _started(job: Callable[[Reader], None], reader: Reader) -> threading.Thread:
    thread = threading.Thread(target=job, args=(reader,), name="acquire", daemon=True)
    thread.start()
    return thread
