"""Timestamps that stray from those on both sides, as when a sender briefly uses another clock."""

import math
from itertools import pairwise

import numpy as np

from neuroverdict.base.stream import Array

DAY = 86_400
"""A step of more seconds than these is no pause, but a change of the clock."""
_LEAP = 1.0
"""Seconds by which a stamp must be out of line."""
_LONGEST = 0.25
"""Seconds of samples that may stray together, as those of one packet do."""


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
