"""The offsets from other clocks to ours, which is `time.perf_counter()`.

Any clock may be set, steered or, while the computer sleeps, stopped. So no offset is kept for long.
"""

import functools
import importlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable

UNIX = 1e9
"""Stamps beyond this are Unix times. LSL's clock counts from the computer's start."""
_TICK = 0.02
"""Seconds within which any system's `time.time()` changes. On Windows it may take 15.6 ms."""
_REVIEW = 10.0
"""Seconds for which a measured offset is used."""
_SET_BACK = 0.1
"""Seconds by which a stamp must precede the one before it to show that its clock was set."""


@functools.cache
def _lsl_clock() -> Callable[[], float] | None:
    try:
        local_clock: Callable[[], float] = importlib.import_module("pylsl").local_clock
    except (ImportError, OSError, RuntimeError, AttributeError):
        return None
    return local_clock


def lsl_offset() -> float:
    """What to add now to LSL's `local_clock()` to get our time, by the quickest of a few readings.

    It is 0 if liblsl cannot load, as both clocks count from the computer's start.
    """
    if not (local_clock := _lsl_clock()):
        return 0.0
    readings = []
    for _ in range(3):
        before, lsl, after = time.perf_counter(), local_clock(), time.perf_counter()
        readings.append((after - before, (before + after) / 2 - float(lsl)))
    return min(readings)[1]


class UnixClock:
    """Follows the offset of Unix time, also where `time.time()` advances in coarse ticks.

    Devices stamp with the precise system clock, while `time.time()` is behind it by up to a tick.
    It is exact only at the moment when it changes, so a measurement waits for that moment.
    """

    def __init__(self) -> None:
        self._offset, self._review_at = 0.0, -math.inf

    def offset(self) -> float:
        """What to add to a Unix timestamp of this computer to get our time."""
        now = time.perf_counter()
        clock_was_set = abs(now - time.time() - self._offset) > 2 * _TICK
        if clock_was_set or now > self._review_at:
            # A thread that is interrupted sees a tick late, and never early.
            self._offset = min(_offset_at_next_tick() for _ in range(3))
            self._review_at = now + _REVIEW
        return self._offset


class ArrivalClock:
    """Follows another device's clock by when its samples arrive. Any thread may use it.

    The sample that took the least time to arrive shows the offset best, and is off by that time.
    """

    def __init__(self) -> None:
        self._lags: deque[tuple[float, float]] = deque()
        """Times of arrival and their lags, without any that a later one has beaten."""
        self._newest: dict[object, float] = {}
        self._lock = threading.Lock()

    def offset(self, stamp: float, arrived: float, stream: object = None) -> float:
        """Take a stream's newest stamp, and return what to add to stamps to get our time."""
        lag, lags = arrived - stamp, self._lags
        with self._lock:
            if stamp < self._newest.get(stream, stamp) - _SET_BACK:
                lags.clear()
            self._newest[stream] = stamp
            while lags and lags[-1][1] >= lag:
                lags.pop()
            lags.append((arrived, lag))
            while lags[0][0] < arrived - _REVIEW:
                lags.popleft()
            return lags[0][1]


def _offset_at_next_tick() -> float:
    before, deadline = time.time(), time.perf_counter() + _TICK
    while True:
        unix, ours = time.time(), time.perf_counter()
        if unix != before or ours > deadline:
            return ours - unix
