"""Merging a source's own markers with those of its trigger channels and of an events table."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from neuroverdict.acquisition.markers.codes import code_label, with_code_label
from neuroverdict.acquisition.markers.copies import REACH, Copies, Original
from neuroverdict.acquisition.markers.events import EventTable, Merged
from neuroverdict.acquisition.markers.trigger_channels import TriggerChannels
from neuroverdict.acquisition.playback import IN_GAP
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.stated_gaps import SKIPPED
from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_MARKER_CHARACTERS, MAX_MARKERS_PER_SECOND
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.streaming.markers import is_bad_span

OUTSIDE = "outside the recording"
_TOO_LONG = f"longer than {MAX_MARKER_CHARACTERS} characters"
_TOO_MANY = f"over {MAX_MARKERS_PER_SECOND} in a second"
_REMEDY = "Leave a noisy trigger line out with the option `trigger_mask` (0 leaves out all)."
_TRIGGER, _OWN, _TABLE = range(3)
"""The routes by which a marker comes, the most exact first."""


class _Queue:
    """Markers that wait for their samples, shifted by the marker offset.

    Markers beyond a limit are an error if it is `strict`, and are otherwise counted as lost. A
    recorded marker among `merged` gives way to the event that it forms with a row of a log.
    """

    def __init__(self, info: StreamInfo, shift: int, strict: bool, merged: Merged) -> None:
        self._info, self._shift, self._strict, self._merged = info, shift, strict, merged
        self._has_warned = False
        self.reach = math.ceil(REACH * info.sfreq)
        """The samples by which the copies of one event may differ."""
        self._copies: Copies[Marker] = Copies(self.reach)
        self._heap: list[tuple[int, bool, int, Original[Marker]]] = []
        self._waiting: set[Original[Marker]] = set()
        self._order = itertools.count()
        self.gaps: deque[int] = deque(maxlen=4096)
        """The samples that follow the latest gaps."""
        self._recent: deque[int] = deque(maxlen=MAX_MARKERS_PER_SECOND)

    def add(self, marker: Marker, route: int) -> None:
        marker = with_code_label(marker)
        label, sample, end = marker.label, marker.sample, marker.sample + marker.duration
        if self._strict and len(label) > MAX_MARKER_CHARACTERS:
            raise InputError(
                f"{self._info.name} has a marker of {len(label)} characters ('{label[:30]}…'). "
                f"The limit is {MAX_MARKER_CHARACTERS}: use shorter labels."
            )
        if not is_bad_span(marker):
            sample, end = sample + self._shift, end + self._shift
        elif end > 0:
            sample = max(0, sample)  # It describes the signal, so no stimulus delay applies.
        length = max(0, min(end, self._info.n_samples or end) - sample)
        marker = replace(marker, sample=sample, duration=length)
        event = self._copies.find(marker.label, sample, route, marker)
        if event.item is marker:
            self._waiting.add(event)
        else:
            event.item = _merged(event.item, marker, is_exact=route == min(event.routes))
        # A copy may have moved the event. Its earlier place in the heap is then passed over.
        key = event.item.sample, event.item.duration < 2, next(self._order)
        heapq.heappush(self._heap, (*key, event))

    def due(self, end: int) -> Iterator[Event]:
        """Yield, in order, the markers before sample `end`."""
        while self._heap and self._heap[0][0] < end:
            sample, _, _, event = heapq.heappop(self._heap)
            marker = event.item
            if event not in self._waiting or sample != marker.sample:
                continue
            self._waiting.remove(event)
            self._copies.retire(event)
            if row := self._merged.get((sample - self._shift, marker.label)):
                last = min(sample + row.duration, self._info.n_samples or sample)
                marker = replace(row, sample=sample, duration=max(0, last - sample))
            low, high = sorted((sample, sample - (0 if is_bad_span(marker) else self._shift)))
            if sample < 0:
                yield Notice("lost_marker", OUTSIDE)
            elif self._shift and any(low < gap <= high for gap in self.gaps):
                yield Notice("lost_marker", IN_GAP)
            elif len(marker.label) > MAX_MARKER_CHARACTERS:
                yield Notice("lost_marker", _TOO_LONG)
            else:
                yield from self._within_limit(marker)

    def _within_limit(self, marker: Marker) -> Iterator[Event]:
        full = len(self._recent) == MAX_MARKERS_PER_SECOND
        if not (full and abs(marker.sample - self._recent[0]) < self._info.sfreq):
            self._recent.append(marker.sample)
            yield marker
            return
        cause = (
            f"{self._info.name} has more than {MAX_MARKERS_PER_SECOND} markers in the second "
            f"before {marker.sample / self._info.sfreq:.1f} s."
        )
        if self._strict:
            raise InputError(f"{cause} {_REMEDY}")
        if not self._has_warned:
            self._has_warned = True
            yield Notice("warning", f"{cause} Those beyond that are counted as lost. {_REMEDY}")
        yield Notice("lost_marker", _TOO_MANY)

    def __len__(self) -> int:
        return len(self._waiting)


def _merged(first: Marker, copy: Marker, is_exact: bool) -> Marker:
    """One event from two copies: at the more exact sample, and with all that either says."""
    return Marker(
        copy.sample if is_exact else first.sample,
        first.label,
        max(first.duration, copy.duration),
        tuple(dict.fromkeys(first.aliases + copy.aliases)),
    )


def with_markers(
    events: Iterable[Event],
    info: StreamInfo,
    options: SourceOptions,
    triggers: TriggerChannels,
    table: EventTable | None,
    strict: bool,
    live: bool,
) -> Iterator[Event]:
    """Yield each marker just before the chunk that holds its sample, or at once if it is late.

    A replay is held back until its markers are known. Live samples never are. If
    `strict`, markers beyond the limits end the stream with an error.
    """
    shift = round(options.marker_offset * info.sfreq)
    queue = _Queue(info, shift, strict, table.merged if table else {})
    listed = deque(table.markers if table else ())
    # A row does not answer to a name that the source itself uses, or an event would count twice.
    aliases = {alias for row in listed for alias in row.aliases}
    has_triggers = options.trigger_mask != 0 and any(c.kind == "stim" for c in info.channels)
    taken = {alias for alias in aliases if has_triggers and alias.isdigit()}
    held: deque[Event] = deque()
    received = sent = skipped = 0
    # A marker close to the newest sample may have a copy that is still to come.
    undecided = queue.reach if table or has_triggers else 0

    def release(known: int) -> Iterator[Event]:
        nonlocal sent
        while held:
            if isinstance(event := held[0], Chunk):
                if sent + event.data.shape[1] > known:
                    return
                sent += event.data.shape[1]
                yield from queue.due(sent)
            yield held.popleft()
        yield from queue.due(sent)

    known = 0
    for event in events:
        if isinstance(event, Marker):
            queue.add(event, _OWN)
            taken |= aliases & {code_label(event.label)}
        elif isinstance(event, Chunk):
            received += event.data.shape[1]
            for sample, label in triggers.push(event.data):
                queue.add(Marker(sample, label), _TRIGGER)
            while listed and listed[0].sample - skipped < received:
                row = listed.popleft()
                free = tuple(alias for alias in row.aliases if alias not in taken)
                queue.add(replace(row, sample=row.sample - skipped, aliases=free), _TABLE)
            held.extend((*triggers.notices(event.data), event))
            if live or event.arrived is not None:
                known = received
            elif triggers.settled:
                known = received + min(shift, 0) - undecided
        else:
            held.append(event)
            if isinstance(event, Gap):
                queue.gaps.append(received)
                # Other programs see no gap where only a counter skips, so their tables have none.
                if table and table.counts_gaps and event.reason != SKIPPED:
                    skipped += event.lost
                while listed and listed[0].sample - skipped < received:
                    row = listed.popleft()
                    rest = Marker(
                        received, row.label, row.sample + row.duration - skipped - received
                    )
                    if is_bad_span(rest):
                        queue.add(rest, _TABLE)
                    else:
                        held.append(Notice("lost_marker", IN_GAP))
        yield from release(known)
    for sample, label in triggers.flush():
        queue.add(Marker(sample, label), _TRIGGER)
    yield from release(received)
    for _ in range(len(queue) + len(listed)):
        yield Notice("lost_marker", OUTSIDE)
    for _ in range(table.in_gaps if table else 0):
        yield Notice("lost_marker", IN_GAP)
