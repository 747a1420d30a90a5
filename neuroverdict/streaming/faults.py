"""Faults that show in a channel's own raw samples, before a filter or a reference hides them."""

import numpy as np

from neuroverdict.base.stream import Array, Mask, StreamInfo
from neuroverdict.streaming.ring import RingBuffer

MISSING, FLAT, RAILED = "missing", "flat", "railed"
_STUCK_SHARE = 0.2
_FEWEST_STUCK = 4


def raw_faults(raw: Array, doubtful: Mask, saturation: float | None = None) -> dict[int, str]:
    """Those `doubtful` rows of (n_channels, n_times) that are missing, flat or railed.

    A row is railed if it reaches `saturation` or stays at its own extremes for a fifth of the
    time. It is flat if it is constant throughout, or for its first or last fifth, as when an
    electrode fails or returns.
    """
    (step, enough), limit = _sampling(raw.shape[1]), saturation or np.inf
    numbers, raw = np.flatnonzero(doubtful), raw[doubtful]
    some = raw[:, ::step]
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
    found = {row: why for why, rows in reversed(kinds) for row in numbers[rows].tolist()}
    return dict(sorted(found.items()))


def repeats_values(raw: Array) -> Mask:
    """A quick test of each row of (..., n_times). One that passes is not flat or clipped."""
    step, enough = _sampling(raw.shape[-1])
    ordered, times = np.sort(raw[..., ::step]), enough // 2
    # If no value comes more than half as often as it may, no two values come too often together.
    repeats: Mask = (ordered[..., times:] == ordered[..., :-times]).any(axis=-1)
    repeats |= times >= ordered.shape[-1]
    return repeats


class SegmentFaults:
    """The `raw_faults` of any stretch of a stream's raw buffer."""

    def __init__(self, raw: RingBuffer, info: StreamInfo) -> None:
        self._raw, self._limit = raw, info.saturation or np.inf
        self._signals = np.array([channel.kind != "stim" for channel in info.channels])
        self._checked = 0
        self._in_range_from = np.zeros(len(info.channels), int)
        """For each row, a sample from which on it has been finite and below saturation."""

    def find(self, start: int, stop: int) -> dict[int, str]:
        """The faults of these samples, by row."""
        raw = self._raw
        if stop > self._checked:
            new, self._checked = raw.read(max(self._checked, raw.oldest), raw.end), raw.end
            if np.isfinite(self._limit):
                in_range = np.maximum(new.max(axis=1), -new.min(axis=1)) < self._limit
            else:
                in_range = np.isfinite(np.einsum("ij->i", new))
            self._in_range_from[~in_range] = raw.end
        data = raw.read(start, stop)
        doubtful = (repeats_values(data) | (self._in_range_from > start)) & self._signals
        return raw_faults(data, doubtful, self._limit) if doubtful.any() else {}


def _sampling(n_times: int) -> tuple[int, int]:
    """The step between the samples that are looked at, and how many of them may be stuck.

    These faults last, so some 64 samples of each row are enough to see them.
    """
    step = 1 + n_times // 64
    return step, max(_FEWEST_STUCK, int(_STUCK_SHARE * len(range(0, n_times, step))))
