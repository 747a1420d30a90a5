"""Timestamps for numbered samples and markers: the inverse of the timeline."""

import heapq
from bisect import bisect_right
from operator import itemgetter

import numpy as np

from neuroverdict.base.stream import Array, Gap, Marker

_KEPT_GAPS = 10_000


class Stamper:
    """Counts seconds from the first sample. A gap takes its lost samples' time, or else 1 s."""

    def __init__(self, sfreq: float) -> None:
        self.count = 0
        self._sfreq = sfreq
        self._segments = [(0, 0)]
        """The first sample of each, and its place counted in periods."""
        self._waiting: list[tuple[int, int, Marker]] = []
        self._markers = 0

    def time(self, sample: int) -> float:
        """Seconds from the first sample, gaps included."""
        return (sample + self._skipped(sample, 0)) / self._sfreq

    def sample(self, time: float) -> int:
        """The inverse of `time`."""
        place = round(time * self._sfreq)
        return place - self._skipped(place, 1)

    def skip(self, gap: Gap) -> None:
        """Let the time of a gap pass before the next sample."""
        place = self.count + self._skipped(self.count, 0) + (gap.lost or round(self._sfreq) or 1)
        self._segments.append((self.count, place))
        del self._segments[:-_KEPT_GAPS]

    def advance(self, samples: int) -> Array:
        """The stamps of the next samples."""
        first = self.count + self._skipped(self.count, 0)
        self.count += samples
        return np.arange(first, first + samples) / self._sfreq

    def hold(self, marker: Marker) -> None:
        """Keep a marker until its sample has come, as a gap may yet fall before it."""
        self._markers += 1
        heapq.heappush(self._waiting, (marker.sample, self._markers, marker))

    def due(self, everything: bool = False) -> list[Marker]:
        """Release, in order, the held markers whose samples have come."""
        markers = []
        while self._waiting and (everything or self._waiting[0][0] < self.count):
            markers.append(heapq.heappop(self._waiting)[2])
        return markers

    def _skipped(self, value: int, field: int) -> int:
        row = bisect_right(self._segments, value, key=itemgetter(field))
        sample, place = self._segments[max(0, row - 1)]
        return place - sample
