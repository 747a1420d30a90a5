"""Running a job just before the next samples arrive.

A core that has waited for some milliseconds has lost the program from its caches, and then needs
several times as long for an update. So a run goes through that work shortly beforehand. Only the
time of a message depends on this, and never its content.
"""

import math
import statistics
import time
from collections import deque
from collections.abc import Callable

_MARGIN = 0.0007
"""Seconds from the end of the job to the earliest time at which the samples are expected."""
_QUICK = 0.0015
"""A job of fewer seconds runs twice, as the first pass leaves the core only partly warm."""
_SLOW = 0.01
"""A job that keeps taking longer is given up. It gains little, and could overrun the samples."""
_LARGEST_SHARE = 0.05
"""The job gets at most this share of the time, however frequent the updates."""


class WarmUp:
    """Follows a sender's pace, and times a job to end just before its next block."""

    def __init__(self, sfreq: float, clock: Callable[[], float] = time.perf_counter) -> None:
        self.at = math.inf
        """When `run` should be called, unless samples come first."""
        self._sfreq, self._clock = sfreq, clock
        self._job: Callable[[], None] | None = None
        self._received = 0
        self._blocks: deque[int] = deque(maxlen=8)
        # Only a few are kept, so that the pace is soon found again after a pause or a loss.
        self._origins: deque[float] = deque(maxlen=3)
        self._durations: deque[float] = deque(maxlen=5)
        self._not_before = -math.inf

    def observe(self, samples: int, arrived: float) -> None:
        """Note that a block has come, which calls off what was planned."""
        self.at = math.inf
        self._received += samples
        self._blocks.append(samples)
        self._origins.append(arrived - self._received / self._sfreq)

    def plan(self, job: Callable[[], None], needed: int) -> None:
        """Plan the job, if the next block should bring the `needed` samples and time allows."""
        if 0 < needed <= (block := statistics.median_low(self._blocks or [0])):
            # Samples are only ever delayed, so the earliest recent arrival shows the sender's pace.
            expected = min(self._origins) + (self._received + block) / self._sfreq
            start = expected - _MARGIN - statistics.median(self._durations or [0.0])
            if start > max(self._clock(), self._not_before):
                self._job, self.at = job, start

    def run(self) -> bool:
        """Do the planned job if its time has come, and return whether it had."""
        if not self._job or (start := self._clock()) < self.at:
            return False
        self.at = math.inf
        self._job()
        if self._clock() - start < _QUICK:
            self._job()
        self._durations.append(self._clock() - start)
        self._not_before = start + self._durations[-1] / _LARGEST_SHARE
        if len(self._durations) == self._durations.maxlen and min(self._durations) > _SLOW:
            self._not_before = math.inf
        return True
