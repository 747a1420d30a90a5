"""From timestamped samples and markers to numbered ones. Nothing here reads a clock.

Markers that come on streams of their own, live or in an XDF file, get their names here.
"""

import heapq
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from neuroverdict.acquisition.live.continuity import Continuity
from neuroverdict.acquisition.live.items import Block, Item, Offset, Resumed, Stamped, shifted
from neuroverdict.acquisition.live.stamp_history import SECONDS
from neuroverdict.acquisition.markers.copies import REACH, Copies
from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.limits import MAX_MARKERS_PER_SECOND
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Chunk, Event, Gap, Marker

_COUNTED = re.compile(r"(\d+)@\d+(?:[.,]\d+)?")
"""ANT's eego follows each trigger's code with its place in the recording."""
_MOST_LABELS = 10_000
MAX_WAITING_MARKERS = SECONDS * MAX_MARKERS_PER_SECOND
_RATE_CHECK, _SHORTEST_RATE_CHECK = 20, 8
"""Seconds without a gap after which the rate is checked, and the fewest that do at the end."""
_OTHER_RATE = 1.5
_CLOCKS_DIFFER = Notice(
    "warning",
    f"Markers are stamped more than {SECONDS} s away from the samples, so they cannot be placed. "
    "The two streams use different clocks: have both senders stamp with LSL's local_clock().",
)


class MarkerStreams:
    """Names each marker, and tells once of streams whose markers cannot be told apart."""

    def __init__(self) -> None:
        self._senders: dict[str, str] = {}
        self._told: set[frozenset[str]] = set()
        self._copies: Copies[Stamped] = Copies(REACH)

    def is_copy(self, item: Stamped) -> bool:
        """Whether another stream has sent this event already."""
        event = self._copies.find(item.label, item.time, (item.stream, item.number), item)
        if len(event.routes) > 1:
            return True
        self._copies.retire(event)
        return False

    def name(self, item: Stamped) -> tuple[Marker, list[Notice]]:
        """The marker, which still lacks its sample, and any warning that it gives rise to."""
        marker, stream, texts = Marker(0, item.label), item.stream, []
        if not stream:
            return marker, []
        if counted := _COUNTED.fullmatch(item.label):
            marker = Marker(0, counted[1], aliases=(item.label,))
            if "eego" not in stream.lower() and self._is_news(stream):
                texts.append(
                    f"The markers of {stream}, such as {item.label}, are named by their part "
                    "before the @, as those of ANT's eego are. Their whole names work too."
                )
        if len(self._senders) < _MOST_LABELS:
            self._senders.setdefault(marker.label, stream)
        other = self._senders.get(marker.label, stream)
        if other != stream and self._is_news(other, stream):
            texts.append(
                f"The marker streams {other} and {stream} share labels, such as '{marker.label}', "
                "so their events are pooled. In a file, choose one with --markers lsl:NAME. "
                "In a live run, stop one or give it other labels."
            )
        return marker, [Notice("warning", text) for text in texts]

    def _is_news(self, *streams: str) -> bool:
        news = frozenset(streams) not in self._told
        self._told.add(frozenset(streams))
        return news


class Timeline:
    """Numbers the samples, finds the gaps, and puts each marker on its nearest sample."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._continuity = Continuity(sfreq)
        self._history = self._continuity.history
        self._offset: float | None = 0.0
        self._waiting: list[tuple[float, int, Marker]] = []
        self._streams = MarkerStreams()
        self._markers = 0
        self._overdue = 0
        """Markers up to this number were already waiting at the last review."""
        self._review_at = 0.0
        self._rate_known = False
        self._rate: float | None = None
        """As it was first measured."""
        self._repeats_told = 0

    def push(self, item: Item) -> Iterator[Event]:
        """Yield what `item` makes certain. A marker comes before its chunk unless it is late."""
        if isinstance(item, Block):
            yield from self._push_block(item)
        elif isinstance(item, Stamped):
            if len(self._waiting) >= MAX_WAITING_MARKERS or not math.isfinite(item.time):
                yield Notice("lost_marker", "no sample at its time")
                return
            if self._streams.is_copy(item):
                return
            self._markers += 1
            marker, notices = self._streams.name(item)
            heapq.heappush(self._waiting, (item.time, self._markers, marker))
            yield from notices
            yield from self._place()
        elif isinstance(item, Offset):
            self._offset = item.seconds
            yield from self._place()
        elif isinstance(item, Notice):
            yield item
        else:
            yield from self._number(self._continuity.interrupt(item))
            self._rate_known &= not isinstance(item, Resumed)

    def flush(self) -> Iterator[Event]:
        """Release the samples that wait for later ones, as when the stream stalls."""
        return self._number(self._continuity.flush())

    def finish(self) -> Iterator[Event]:
        """Release all that waits, and count the markers whose samples never came."""
        yield from self.flush()
        if not self._rate_known:
            yield from self._check_rate(_SHORTEST_RATE_CHECK)
        yield from self._give_up_far(self._markers)
        for _ in self._waiting:
            yield Notice("lost_marker", "after the last sample")
        self._waiting.clear()

    def _push_block(self, block: Block) -> Iterator[Event]:
        if len(block):
            yield from self._number(self._continuity.push(block))
        else:
            yield from self.flush()
            yield from self._own_markers(block)
        if block.arrived is not None and block.arrived > self._review_at:
            self._review_at = block.arrived + 2
            yield from self._give_up_far(self._overdue)
            self._overdue = self._markers

    def _number(self, parts: Iterable[Block | Gap]) -> Iterator[Event]:
        for part in parts:
            if isinstance(part, Gap):
                yield part
                continue
            live = part.arrived is not None
            yield from self._own_markers(part)
            yield from self._place()
            yield Chunk(part.data, part.arrived, part.stamps if live else None, self._offset)
            if not self._rate_known:
                yield from self._check_rate(_SHORTEST_RATE_CHECK if self._rate else _RATE_CHECK)
            if self._continuity.repeated != self._repeats_told:
                self._repeats_told = self._continuity.repeated
                yield NoticeKind.REPEATED_SAMPLES(self._repeats_told)

    def _own_markers(self, block: Block) -> Iterator[Event]:
        for marker in shifted(block.labels, self._history.count - len(block)):
            yield marker if marker.sample >= 0 else Notice("lost_marker", "before the first sample")

    def _place(self) -> Iterator[Event]:
        while self._waiting and self._offset is not None:
            time = self._waiting[0][0] - self._offset
            found = self._history.locate(time)
            if found is None:
                return
            marker = heapq.heappop(self._waiting)[2]
            if isinstance(found, int):
                yield replace(marker, sample=found)
                continue
            if time < self._history.stamps[0] - SECONDS:
                yield _CLOCKS_DIFFER
                found = "on another clock"
            yield Notice("lost_marker", found)

    def _give_up_far(self, overdue: int) -> Iterator[Event]:
        """Drop the markers that have waited and are still far ahead of the samples."""
        if not self._waiting or not self._history.count or self._offset is None:
            return
        horizon = self._history.stamps[-1] + self._offset + SECONDS
        kept = sorted(m for m in self._waiting if m[0] < horizon or m[1] > overdue)
        dropped, self._waiting = len(self._waiting) - len(kept), kept
        if dropped:
            yield _CLOCKS_DIFFER
            yield from [Notice("lost_marker", "on another clock")] * dropped

    def _check_rate(self, seconds: float) -> Iterator[Event]:
        stamps = self._history.segment
        if len(stamps) and (span := stamps[-1] - stamps[0]) >= seconds:
            self._rate_known = True
            rate = (len(stamps) - 1) / span
            if self._rate:
                self._check_same_rate(self._rate, rate)
                return
            self._rate = rate
            if abs(rate / self._sfreq - 1) > 0.05:
                yield Notice(
                    "warning",
                    f"Samples come at about {rate:.1f} Hz, not at the stated {self._sfreq:g} Hz, "
                    "so frequencies are misread. Check the device's rate and channel count, and "
                    "give the true rate with --sfreq.",
                )

    def _check_same_rate(self, before: float, now: float) -> None:
        """For a device, such as ActiView, that does not say how it has been set up."""
        if max(before, now) / min(before, now) > _OTHER_RATE:
            raise SourceLostError(
                f"The source came back at about {now:.0f} Hz, and not {before:.0f} Hz, so the "
                "evidence cannot be continued. Disregard what followed the last gap, and start a "
                "new run."
            )
