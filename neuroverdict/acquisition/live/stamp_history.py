"""The timestamps and fingerprints of the last minute's samples.

Some timestamps stray from those on both sides, as when a sender briefly uses another clock.
"""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from neuroverdict.base.stream import Array, Ints

SECONDS = 60
REACH = 20
"""The most seconds of stamps, on either side, that help to place a marker."""
_FIT_SECONDS = 2
_WIDE = 0.02
"""Seconds of scatter that call for a longer line, although it blurs a small step."""
_EVENING = 500
"""How many times as long as the jitter is wide a line must be to even it out."""
DAY = 86_400
"""The seconds of a day. A longer step is no pause, but a change of the clock."""
_LEAP = 1.0
"""Seconds by which a stamp must be out of line."""
_LONGEST = 0.25
"""Seconds of samples that may stray together, as those of one packet do."""


def fingerprints(data: Array) -> Ints:
    """A number for each sample. It sums bit patterns, so neither NaN nor chunking changes it."""
    prints: Ints = data.view(np.uint64).sum(axis=0)
    return prints


class RecentSamples:
    """Finds a delivered sample by its time or by its values."""

    def __init__(self, sfreq: float) -> None:
        self.count = 0
        """How many samples have been delivered."""
        self._sfreq = sfreq
        self._keep = min(round(SECONDS * sfreq) + 16, 2**20)
        self._stamps = np.empty(2 * self._keep)
        self._prints = np.empty(2 * self._keep, np.uint64)
        self._size = 0
        self._starts = deque([0], maxlen=1000)

    @property
    def stamps(self) -> Array:
        """The stamps that are kept, oldest first."""
        return self._stamps[: self._size]

    @property
    def segment(self) -> Array:
        """The stamps since the last gap."""
        stamps = self.stamps
        return stamps[max(0, self._starts[-1] - self.count + len(stamps)) :]

    def cut(self) -> None:
        """Start a segment, as after a gap."""
        if self._starts[-1] < self.count:
            self._starts.append(self.count)

    def append(self, data: Array, stamps: Array) -> None:
        """Count and keep the next samples."""
        self.count += len(stamps)
        new = min(len(stamps), self._keep)
        if new < len(stamps):
            self._size = 0
        elif self._size + new > 2 * self._keep:
            for array in (self._stamps, self._prints):
                array[: self._keep] = array[self._size - self._keep : self._size]
            self._size = self._keep
        self._stamps[self._size : self._size + new] = stamps[-new:]
        self._prints[self._size : self._size + new] = fingerprints(data[:, -new:])
        self._size += new

    def since_repeat(self, data: Array, stamp: float) -> Ints:
        """If `data` starts with samples that came before, the fingerprints from there on."""
        known, prints = self._prints[: self._size], fingerprints(data[:, :8])
        rows = np.flatnonzero(known == prints[0])
        if len(rows) > 1:
            # A flat or periodic signal repeats by nature, so the time has to agree as well.
            rows = rows[self.stamps[rows] == stamp]
        rest = known[rows[0] :] if len(rows) else known[:0]
        shared = min(len(rest), len(prints))
        return rest if np.array_equal(rest[:shared], prints[:shared]) else known[:0]

    def locate(self, time: float) -> int | str | None:
        """The sample nearest to `time`, or why there is none, or None if it is still to come."""
        stamps = self.stamps
        oldest = self.count - len(stamps)
        if not self._size or time > stamps[-1] + 0.5 / self._sfreq:
            return None
        stop = self._size
        for first in reversed(self._starts):
            start = max(0, first - oldest)
            if start < stop and stamps[start] - 1 < time < stamps[stop - 1] + 1:
                row = start + _nearest(stamps[start:stop], time, self._sfreq)
                if row >= self._size:
                    return None
                if start <= row < stop:
                    return oldest + row
            stop = start
        if time > stamps[0]:
            return "in a gap"
        return "too late" if oldest else "before the first sample"


def _nearest(stamps: Array, time: float, sfreq: float) -> int:
    """The row of `time` on a robust line through the stamps around it. It may lie outside them.

    The line is local, so a device that runs off its nominal rate causes no drift. The wider the
    jitter is, the further it reaches.
    """
    middle = int(np.searchsorted(stamps, time))

    def around(seconds: float) -> tuple[int, Array]:
        reach = round(seconds * sfreq) + 1
        first = max(0, middle - reach)
        return first, (stamps[first : middle + reach] - time) * sfreq

    first, ahead = around(_FIT_SECONDS / 2)
    if np.all(np.abs(np.diff(ahead) - 1) < 0.5):
        row = int(np.abs(ahead).argmin())
        return first + row - (0 if 0 < row < len(ahead) - 1 else round(ahead[row]))
    first, ahead = around(_FIT_SECONDS)
    crossing, scatter = _crossing(ahead, sfreq)
    if scatter > _WIDE * sfreq:
        first, ahead = around(min(_EVENING * scatter / sfreq, REACH))
        crossing, _ = _crossing(ahead, sfreq)
    return first + round(crossing)


def _crossing(ahead: Array, sfreq: float) -> tuple[float, float]:
    """Where a line through these times, in periods, passes 0, and their scatter around it."""
    # Of a bunch of samples stamped on arrival, only the last was stamped on time.
    rows = np.flatnonzero(np.append(np.abs(np.diff(ahead)) > 0.25, True))
    rows = rows[:: 1 + len(rows) // 1024]
    slope, half = 1.0, len(rows) // 2
    if half >= 4 and rows[-1] - rows[0] >= sfreq:
        rise = ahead[rows[-half:]] - ahead[rows[:half]]
        slope = max(0.5, float(np.median(rise / (rows[-half:] - rows[:half]))))
    low, row, high = np.sort(rows - ahead[rows] / slope)[np.array([1, 2, 3]) * len(rows) // 4]
    if abs(slope - 1) * len(ahead) < 2 * (high - low):  # The jitter alone could feign this slope.
        row = np.median(rows - ahead[rows])
    return float(row), float(high - low)


def may_stray(stamps: Array, before: float | None, period: float) -> bool:
    """Whether the last stamps are on another clock, and too few yet to show that it lasts."""
    recent = stamps if before is None else np.append(before, stamps)
    return bool((np.abs(np.diff(recent[-_most(period) - 1 :])) > DAY).any())


def without_strays(stamps: Array, before: float | None, period: float) -> Array:
    """Stamp each stray anew, by counting back from the samples that follow it.

    `before` is the stamp ahead of the first, where there is one. A short run is astray if it does
    not lie between its neighbours or, at either end, if it is over a day from the only one.
    """
    known = stamps if before is None else np.append(before, stamps)
    leap = max(_LEAP, 2.5 * period)
    leaps = np.flatnonzero(np.abs(np.diff(known)) > leap) + 1
    if not len(leaps):
        return stamps
    mended = known.copy()
    for first, end in pairwise([0, *leaps.tolist(), len(known)]):
        if end - first > _most(period) or (first == 0 and before is not None):
            continue
        if end == len(known):
            if abs(known[first] - mended[first - 1]) > DAY:
                mended[first:] = mended[first - 1] + period * np.arange(1, end - first + 1)
            continue
        if first:
            low, high = sorted((mended[first - 1], known[end]))
            is_stray = not low - leap < known[first] < high + leap
        else:
            is_stray = abs(known[first] - known[end]) > DAY
        if is_stray:
            mended[first:end] = known[end] - period * np.arange(end - first, 0, -1)
    return mended[-len(stamps) :]


def _most(period: float) -> int:
    return math.ceil(_LONGEST / period)
