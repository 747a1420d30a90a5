"""One open source, which is handed out in parts: for fitting the headset, and for each block."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from zlib import crc32

from neuroverdict.acquisition.live.threaded import LiveSource
from neuroverdict.acquisition.open import OpenSource, open_source
from neuroverdict.acquisition.simulator import open_simulated
from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import listed
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Event, Marker
from neuroverdict.stimuli.schedule import Schedule
from neuroverdict.study.protocol import Study

PAUSE = "BAD_pause"


class Connection:
    """The study's source. A simulator plays the participant, and follows the run's stimuli."""

    def __init__(
        self, study: Study, subject: str, is_control: bool, take: str, schedule: Schedule | None
    ) -> None:
        source: object = study.source
        options = study.options if take else replace(study.options, speed=1)
        if study.kind == "sim":
            seed = str(crc32(subject.encode()))
            control = {"effect": "0"} if is_control else {}
            params = {"seed": seed, "paradigm": "none", **options.params, **control}
            endless = replace(options, params=params, duration=1e6)
            source = open_simulated(study.source.partition(":")[2], endless, schedule, take)
            options = replace(options, params={}, channels=None)
        with ExitStack() as stack:
            self.source = stack.enter_context(closing(open_source(source, options)))
            if not study.is_replay:
                study.check_stream(self.source.info)
            stack.pop_all()
        self.device = _device(self.source)
        """All that a live source says of which device it is. It is empty for a replay."""
        self.position = 0
        self.warnings: dict[str, Notice] = {}
        """Those that still hold, which each later part repeats."""
        self.ended = self.flowing = False
        self.events = self._follow()

    def _follow(self) -> Iterator[Event]:
        try:
            for event in self.source.events():
                if isinstance(event, Chunk):
                    self.position += event.data.shape[1]
                    self.flowing = True
                elif isinstance(event, Notice) and event.kind == "stalled":
                    self.flowing = False
                elif isinstance(event, Notice) and event.is_warning:
                    self.warnings[event.key] = event
                elif isinstance(event, Notice) and event.kind == "resolved":
                    self.warnings.pop(event.key, None)
                yield event
        finally:
            self.ended, self.flowing = True, False


def _device(source: OpenSource) -> str:
    if not source.live:
        return ""
    layout = f"{listed(source.info.names, 40)} at {source.info.sfreq:g} Hz"
    sender = source.origin.sender if isinstance(source.origin, LiveSource) else ""
    return f"{sender} ({layout})" if sender else layout


class StreamPart(Source):
    """The connection from now on, numbered from 0. Any thread may pause, mark or stop it.

    A pause is recorded too, so that the operator can watch an electrode while mending it. It is
    marked as a bad span, second by second, and does not count towards the limit.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection, self.live = connection, connection.source.live
        self.info = replace(connection.source.info, n_samples=None)
        self.paused = False
        self.on_event: Callable[[], object] = lambda: None
        self.position = self._paused_until = 0
        self._length = self._stopped_at = math.inf
        self._labels: deque[str] = deque()

    def limit(self, seconds: float) -> None:
        """End after so much signal outside pauses."""
        self._length = round(seconds * self.info.sfreq)

    @property
    def remaining(self) -> float:
        """Seconds of signal that are still to come."""
        return (self._length - max(self.position, self._paused_until)) / self.info.sfreq

    def opened(self) -> OpenSource:
        """The part as `run` takes it. The connection has applied the options already."""
        return OpenSource(self.info, self.events(), self.close, self, self.live)

    def mark(self, label: str, at: float | None = None) -> None:
        """Add a marker at a time of `time.perf_counter()`, or else at the next sample."""
        if at is not None and isinstance(device := self.connection.source.origin, LiveSource):
            device.mark(label, at)
        else:
            self._labels.append(label)

    def end_acquisition(self) -> bool:
        self._stopped_at = min(self._stopped_at, time.perf_counter())
        return True

    def wake_after(self, n_samples: int) -> None:
        self.connection.source.wake_after(n_samples)

    def close(self) -> None:
        """The connection stays open."""

    def events(self) -> Iterator[Event]:
        first = self.connection.position
        yield from list(self.connection.warnings.values())
        for event in self.connection.events:
            if isinstance(event, Chunk):
                yield from self._with_marks(event)
            elif not isinstance(event, Marker):
                yield event
            elif event.sample >= first:
                yield replace(event, sample=event.sample - first)
            self.on_event()
            if self.position >= self._length or self._is_past_stop(event):
                break
        # A note made during a stall, or at the very end, goes on the last sample.
        while self._labels and self.position:
            yield Marker(self.position - 1, self._labels.popleft())

    def _with_marks(self, chunk: Chunk) -> Iterator[Event]:
        start, second = self.position, round(self.info.sfreq)
        while self._labels:
            yield Marker(start, self._labels.popleft())
        while self.paused and self._paused_until < start + chunk.data.shape[1]:
            yield Marker(begin := max(start, self._paused_until), PAUSE, second)
            self._paused_until, self._length = begin + second, self._length + second
        size = round(min(chunk.data.shape[1], self._length - start))
        self.position += size
        yield chunk.part(0, size)

    def _is_past_stop(self, event: Event) -> bool:
        """What a device had delivered by the time of the stop still belongs to the part."""
        if self.live and isinstance(event, Chunk) and event.arrived:
            return event.arrived >= self._stopped_at
        return self._stopped_at < math.inf and (isinstance(event, Chunk) or event == Notice("idle"))
