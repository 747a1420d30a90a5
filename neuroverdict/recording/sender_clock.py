"""The timestamps of a live recording, which are the sender's own, as in LabRecorder's files."""

from bisect import bisect_right
from collections import deque

import numpy as np

from neuroverdict.acquisition.live import stamp_history
from neuroverdict.acquisition.live.clocks import lsl_offset
from neuroverdict.base.stream import Array

_OFFSET_SECONDS = 5.0
_JUMP_SECONDS = 1.0
_FIT_SECONDS = 2.0


class SenderClock:
    """Keeps the recent stamps to time the markers, and says when a clock offset is due."""

    def __init__(self, sfreq: float) -> None:
        self.newest = 0.0
        """The stamp of the last sample."""
        self._sfreq, self._count = sfreq, 0
        self._stamps = np.empty(min(round((stamp_history.SECONDS + 10) * sfreq) + 16, 2**21))
        self._starts = deque([0], maxlen=1000)
        self._written: tuple[float, float] | None = None

    def append(self, stamps: Array) -> None:
        """Take the stamps of the next samples."""
        rows = np.arange(self._count, self._count + len(stamps))
        self._stamps[rows % len(self._stamps)] = stamps
        self._count, self.newest = self._count + len(stamps), float(stamps[-1])

    def cut(self) -> None:
        """Note a gap, across which no time is fitted."""
        if self._starts[-1] < self._count:
            self._starts.append(self._count)

    def time(self, sample: int) -> float:
        """A sample's own stamp or, if the stamps jitter, its time on a line through them.

        XDF readers smooth a signal's stamps but not a marker's, so the two would otherwise part.
        """
        oldest, reach = max(0, self._count - len(self._stamps)), round(_FIT_SECONDS * self._sfreq)
        near = min(max(sample, oldest), self._count - 1)
        edges = [oldest, *self._starts, self._count]
        segment = bisect_right(self._starts, near)
        rows = np.arange(
            max(edges[segment], oldest, near - reach), min(edges[segment + 1], near + reach + 1)
        )
        times = self._stamps[rows % len(self._stamps)] + (sample - rows) / self._sfreq
        own, fitted = float(times[near - rows[0]]), float(np.median(times))
        return own if abs(own - fitted) * self._sfreq < 0.5 else fitted

    def offset_due(self, offset: float | None, last: bool = False) -> tuple[float, float] | None:
        """The newest stamp and its offset to this computer's LSL clock, if they should be written.

        `offset` leads to `time.perf_counter()`. One that was never measured is taken to be 0.
        """
        if offset is None:
            return (self.newest, 0.0) if last and not self._written else None
        if self._written:
            waited, moved = self.newest - self._written[0], abs(offset - self._written[1])
            if 0 <= waited < _OFFSET_SECONDS and moved < _JUMP_SECONDS:
                return None
        self._written = self.newest, offset
        return self.newest, offset - lsl_offset()
