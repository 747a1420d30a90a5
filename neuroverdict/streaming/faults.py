"""Faults that show in a channel's own raw samples, before a filter or a reference hides them."""

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.streaming.ring import RingBuffer

MISSING, FLAT, RAILED = "missing", "flat", "railed"
_STUCK_SHARE = 0.2
_FEWEST_STUCK = 4


def raw_faults(raw: Array, saturation: float | None = None) -> dict[int, str]:
    """The rows of `raw` (n_channels, n_times) that are missing, flat or railed, by row number.

    A row is railed if it reaches `saturation` or stays at its own extremes for a fifth of the
    time. It is flat if it is constant throughout, or for its first or last fifth, as when an
    electrode fails or returns.
    """
    (step, enough), limit = _sampling(raw.shape[1]), saturation or np.inf
    some = raw[:, ::step]
    if _within(raw, limit) and _varied(some, enough):
        return {}
    high, low = raw.max(axis=1, keepdims=True), raw.min(axis=1, keepdims=True)
    at_extreme = ((some == high) | (some == low)).sum(axis=1)
    reach = np.maximum(high, -low)[:, 0]
    ends = some[:, : enough + 1], some[:, -enough - 1 :]
    stuck = (ends[0] == ends[0][:, :1]).all(axis=1) | (ends[1] == ends[1][:, :1]).all(axis=1)
    kinds = [
        (MISSING, ~np.isfinite(reach)),
        (RAILED, reach >= limit),
        (FLAT, (high == low)[:, 0]),
        (RAILED, at_extreme > enough),
        (FLAT, stuck),
    ]
    found = {row: why for why, rows in reversed(kinds) for row in np.flatnonzero(rows).tolist()}
    return dict(sorted(found.items()))


class SegmentFaults:
    """The `raw_faults` of a ring buffer's segments, most of which can be ruled out in advance."""

    def __init__(self, raw: RingBuffer, saturation: float | None) -> None:
        self._raw, self._limit = raw, saturation or np.inf
        self._cleared: dict[tuple[int, int], int] = {}

    def anticipate(self, start: int, stop: int) -> None:
        """See whether the samples so far leave too few to come for any row to be stuck."""
        if self._raw.oldest <= start < (end := min(self._raw.end, stop - 1)):
            known, (step, enough) = self._raw.read(start, end), _sampling(stop - start)
            some = known[:, ::step]
            to_come = len(range(start, stop, step)) - some.shape[1]
            if _varied(some, enough - to_come) and _within(known, self._limit):
                self._cleared = {(start, stop): end}

    def find(self, start: int, stop: int) -> dict[int, str]:
        """The faults of these samples, whether or not they were anticipated."""
        end = self._cleared.get((start, stop))
        if end and _within(self._raw.read(end, stop), self._limit):
            return {}
        return raw_faults(self._raw.read(start, stop), self._limit)


def _sampling(n_times: int) -> tuple[int, int]:
    """The step between the samples that are looked at, and how many of them may be stuck.

    These faults last, so some 64 samples of each row are enough to see them.
    """
    step = 1 + n_times // 64
    return step, max(_FEWEST_STUCK, int(_STUCK_SHARE * len(range(0, n_times, step))))


def _within(raw: Array, limit: float) -> bool:
    """False for NaN, too."""
    return bool(raw.max() < limit and raw.min() > -limit)


def _varied(some: Array, most: int) -> bool:
    """Whether it is certain that no two values together fill more than `most` places of a row."""
    if not 0 < (times := most // 2) < some.shape[1]:
        return False
    ordered = np.sort(some)
    return not np.count_nonzero(ordered[:, times:] == ordered[:, :-times])
