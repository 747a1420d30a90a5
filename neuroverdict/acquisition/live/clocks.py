"""The offsets between the three clocks of one computer: Unix time, LSL's and ours.

Ours is `time.perf_counter()`. Live sources convert every timestamp to it.
"""

import functools
import importlib
import math
import time

_TICK = 0.02
"""Seconds within which any system's `time.time()` changes. On Windows it may take 15.6 ms."""
_REVIEW = 10.0
"""Seconds after which the offset of Unix time is measured again, as that clock is steered."""


@functools.cache
def lsl_offset() -> float:
    """What to add to LSL's `local_clock()` to get our time, by the quickest of a few readings.

    It is 0 if liblsl cannot load, as both clocks count from the computer's start.
    """
    try:
        local_clock = importlib.import_module("pylsl").local_clock
    except (ImportError, OSError, RuntimeError, AttributeError):
        return 0.0
    readings = []
    for _ in range(10):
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
        """What to add to a Unix timestamp to get our time."""
        now = time.perf_counter()
        clock_was_set = abs(now - time.time() - self._offset) > 2 * _TICK
        if clock_was_set or now > self._review_at:
            # A thread that is interrupted sees a tick late, and never early.
            self._offset = min(_offset_at_next_tick() for _ in range(3))
            self._review_at = now + _REVIEW
        return self._offset


def _offset_at_next_tick() -> float:
    before, deadline = time.time(), time.perf_counter() + _TICK
    while True:
        unix, ours = time.time(), time.perf_counter()
        if unix != before or ours > deadline:
            return ours - unix
