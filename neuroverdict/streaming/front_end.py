"""The front end of a stream, where whatever is true of the stream is worked out once."""

import math
from collections import Counter, deque
from collections.abc import Container, Iterable, Iterator
from typing import Protocol
from weakref import WeakValueDictionary

from neuroverdict.base.stream import Array, Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.streaming.electrodes import Electrodes
from neuroverdict.streaming.faults import SegmentFaults
from neuroverdict.streaming.markers import BadSpans, MarkerNames, is_bad_span
from neuroverdict.streaming.preprocessing import FilterDesign, FilteredStream
from neuroverdict.streaming.ring import RingBuffer
from neuroverdict.streaming.segment import Segment

_STEP_VALUES = 2**18
_STEP_SECONDS = 16
"""A long chunk is taken in steps of at most so many values or seconds, to stay in the cache."""


class Cutter(Protocol):
    """What the front end needs of something that cuts it into windows or epochs."""

    filtered: FilteredStream
    labels: Container[str]
    """The markers that it asks for by name."""

    @property
    def due(self) -> float:
        """The sample count at which `cut` must next be called. Infinite if nothing is awaited."""
        ...

    def mark(self, marker: Marker) -> None:
        """Take the next marker."""
        ...

    def cut(self) -> list[Segment]:
        """The segments that are due."""
        ...

    def end_stretch(self, last: bool) -> list[Segment]:
        """The segments that are owed at a gap or, if it is the `last` stretch, at the end."""
        ...


class FrontEnd:
    """Owns a stream's raw buffer, gaps, marker names, mains and each electrode's state.

    Make segmenters on it, `serve` them, and `push` the stream's events. It uses no thread or clock.
    """

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.second = second = math.ceil(info.sfreq)
        """The samples of a second, rounded up."""
        self._step = second * min(
            max(_STEP_VALUES // (second * len(info.channels)), 1), _STEP_SECONDS
        )
        # Beyond what a segment needs: a step, and the blocks that wait to be judged and filtered.
        self._margin = self._step + 2 * max(second, 8)
        self.raw = RingBuffer(len(info.channels), self._margin)
        self.electrodes = Electrodes(info, self.raw)
        self.faults = SegmentFaults(self.raw, info)
        self.received = 0
        """The samples that have been pushed. After `by_seconds`, `raw` may hold some more."""
        self.markers = MarkerNames()
        self.bad_spans = BadSpans()
        self.gaps: Counter[str] = Counter()
        self.lost = 0
        """The samples that are known to be missing in the gaps."""
        self._cutters: list[Cutter] = []
        self._filtered: list[FilteredStream] = []
        self._shared: WeakValueDictionary[object, FilteredStream] = WeakValueDictionary()

    @property
    def due(self) -> float:
        """The sample count that completes the next segment. Infinite if none is awaited."""
        return min((cutter.due for cutter in self._cutters), default=math.inf)

    def filtered(self, design: FilterDesign, rows: tuple[int, ...], reach: int) -> FilteredStream:
        """These rows, filtered from now on and kept for `reach` samples. Equal ones are shared."""
        key = design, rows, self.received
        if (stream := self._shared.get(key)) is None:
            stream = self._shared[key] = FilteredStream(design, self.raw, rows, self.received)
        capacity = reach + stream.lookahead + self._margin
        # In whole blocks, so that those seldom lie across the end of the ring.
        self.raw.reserve(math.ceil(capacity / self.electrodes.block) * self.electrodes.block)
        stream.clean.reserve(capacity // design.factor + 1)
        return stream

    def serve(self, cutters: Iterable[Cutter]) -> None:
        """Cut for these from now on. Of segments that end together, the first one's comes first."""
        self._cutters = list(cutters)
        self._filtered = list(dict.fromkeys(cutter.filtered for cutter in self._cutters))

    def push(self, event: Event) -> Iterator[tuple[Cutter, Segment]]:
        """Take the next event, and yield the segments that it completes, each with its segmenter.

        They come in the order in which one sample at a time would have completed them.
        """
        if isinstance(event, Chunk):
            for at in range(0, event.data.shape[1], self._step):
                step = event.data[:, at : at + self._step]
                self.received += step.shape[1]
                if self.received > self.raw.end:
                    self._buffer(step)
                yield from self._cut()
                self.filter(at_least=self.electrodes.block)
        elif isinstance(event, Gap):
            self.gaps[event.reason] += 1
            self.lost += event.lost
            yield from self._end_stretch(last=False)
        elif isinstance(event, Marker):
            self._mark(event)
            yield from self._cut()

    def by_seconds(self, events: Iterable[Event], live: bool = False) -> Iterator[Event]:
        """Yield the events to be pushed, with the chunks cut at each whole second of the stream.

        A long chunk is buffered ahead, so that it is still judged and filtered in bulk. Each marker
        comes just before the piece that holds it, so a run that stops early has seen none too many.
        A short `live` chunk stays whole, so that no stop can part it from the recording.
        """
        early = deque[Marker]()
        for event in events:
            if isinstance(event, Marker) and event.sample >= self.received:
                # A mark on an electrode must be known when the signal is judged ahead.
                self.electrodes.mark(event)
                early.append(event)
            elif not isinstance(event, Chunk):
                yield event
            else:
                for piece in self._pieces(event, live):
                    while early and early[0].sample < self.received + piece.data.shape[1]:
                        yield early.popleft()
                    yield piece
        yield from early

    def _pieces(self, chunk: Chunk, live: bool) -> Iterator[Chunk]:
        """The stream's first sample comes alone too, as a run reports that it has begun."""
        length, second = chunk.data.shape[1], self.second
        first = -(self.received % second)
        if live and length <= second:
            yield chunk
        elif length > 1 and not self.received:
            yield chunk.part(0, 1)
            yield from self._pieces(chunk.part(1, length), live)
        elif length <= first + second:
            yield chunk
        else:
            for start in range(first, length, second):
                if length > second and (start - first) % self._step == 0:
                    self._buffer(chunk.data[:, max(start, 0) : start + self._step])
                yield chunk.part(max(start, 0), start + second)

    def _buffer(self, data: Array) -> None:
        self.raw.write(data)
        if self.raw.end >= self.electrodes.due:
            self.judge()

    def finish(self) -> Iterator[tuple[Cutter, Segment]]:
        """Yield all that is still owed at the end of the stream."""
        yield from self._end_stretch(last=True)
        # The segmenters refer back to this, which would keep all the buffers until a collection.
        self.serve([])

    def segments(self, events: Iterable[Event]) -> Iterator[tuple[Cutter, Segment]]:
        """Push all the events of a stream, and finish."""
        for event in events:
            yield from self.push(event)
        yield from self.finish()

    def judge(self) -> None:
        """Judge the electrodes as far as the signal allows. Calling it changes no result."""
        self.electrodes.judge()
        # The step of an electrode that returns would ring in a high-pass for long.
        for sample, rows in self.electrodes.recoveries:
            for stream in self._filtered:
                stream.settle(sample, rows)
        self.electrodes.recoveries.clear()

    def filter(self, at_least: int = 1) -> None:
        """Filter ahead of need, wherever so many samples wait. Calling it changes no result."""
        for stream in self._filtered:
            if self.raw.end - stream.done >= at_least:
                stream.catch_up()

    def _mark(self, marker: Marker) -> None:
        self.markers.add(marker)
        self.electrodes.mark(marker)
        # A stimulus that was asked for by name stays one, even if it is called "bad".
        asked = (marker.name_among(cutter.labels) in cutter.labels for cutter in self._cutters)
        if is_bad_span(marker) and not any(asked):
            self.bad_spans.add(marker, self.raw.oldest)
        else:
            for cutter in self._cutters:
                cutter.mark(marker)

    def _cut(self) -> Iterator[tuple[Cutter, Segment]]:
        while self._cutters:
            cutter = min(self._cutters, key=lambda each: each.due)
            if cutter.due > self.received:
                return
            for segment in cutter.cut():
                yield cutter, segment

    def _end_stretch(self, last: bool) -> Iterator[tuple[Cutter, Segment]]:
        self.judge()
        self.electrodes.end_stretch()
        for stream in self._filtered:
            stream.end_stretch()
        owed = [(each, segment) for each in self._cutters for segment in each.end_stretch(last)]
        yield from sorted(owed, key=lambda pair: pair[1].ready)
