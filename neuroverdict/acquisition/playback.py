"""Cutting, joining and pacing streams of events."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array, Chunk, Event, Gap, Marker

IN_GAP = "in a gap"
"""Why a marker that has no sample is lost."""
NEXT_FILE = "next file"
_LONGEST_WAIT = 0.2


def rechunked(events: Iterable[Event], size: int) -> Iterator[Event]:
    """Yield chunks of `size` samples. Only the last before a gap or the end is shorter."""
    parts: list[Array] = []
    waiting = 0

    def cut(everything: bool) -> Iterator[Chunk]:
        nonlocal parts, waiting
        if waiting >= (1 if everything else size):
            data = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
            end = waiting if everything else waiting - waiting % size
            parts, waiting = [data[:, end:]] if end < waiting else [], waiting - end
            yield from (Chunk(data[:, start : start + size]) for start in range(0, end, size))

    for event in events:
        if isinstance(event, Chunk):
            parts.append(event.data)
            waiting += event.data.shape[1]
        if isinstance(event, Chunk | Gap):
            yield from cut(everything=isinstance(event, Gap))
        if not isinstance(event, Chunk):
            yield event
    yield from cut(everything=True)


def joined(streams: Iterable[Iterable[Event]]) -> Iterator[Event]:
    """Play streams in turn, with a gap between them, numbering their samples as one."""
    position = 0
    for index, events in enumerate(streams):
        if index:
            yield Gap(NEXT_FILE)
        first = position
        for event in events:
            if isinstance(event, Chunk):
                position += event.data.shape[1]
            elif isinstance(event, Marker):
                event = replace(event, sample=first + event.sample)
            yield event


def limited(events: Iterable[Event], n_samples: int) -> Iterator[Event]:
    """End after exactly `n_samples`, without waiting for more."""
    left = n_samples
    for event in events:
        if isinstance(event, Chunk):
            if event.data.shape[1] >= left:
                yield event.part(0, left)
                return
            left -= event.data.shape[1]
        if not isinstance(event, Marker) or event.sample < n_samples:
            yield event


def paced(events: Iterable[Event], rate: float) -> Iterator[Event]:
    """Yield each chunk when its last sample is due, at `rate` samples a second.

    Every deadline counts from the start, so late wake-ups do not add up. A chunk is stamped with
    its deadline, so that a reader who falls behind sees its lag as it would with a device.
    """
    start, position = None, 0
    for event in events:
        if isinstance(event, Chunk):
            start = time.perf_counter() if start is None else start
            position += event.data.shape[1]
            due = start + position / rate
            while (wait := due - time.perf_counter()) > 0:
                time.sleep(min(wait, _LONGEST_WAIT))
                if wait > _LONGEST_WAIT:
                    yield Notice("idle")
            event = Chunk(event.data, due)
        yield event
