"""Faults that show in a channel's own raw samples, before a filter or a reference hides them."""

import numpy as np

from neuroverdict.base.stream import Array

MISSING, FLAT, RAILED = "missing", "flat", "railed"
_STUCK_SHARE = 0.2
_FEWEST_STUCK = 4


def raw_faults(raw: Array, saturation: float | None = None) -> dict[int, str]:
    """The rows of `raw` (n_channels, n_times) that are missing, flat or railed, by row number.

    A row is railed if it reaches `saturation` or stays at its own extremes for a fifth of the
    time. It is flat if it is constant throughout, or for its first or last fifth, as when an
    electrode fails or returns.
    """
    high, low = raw.max(axis=1, keepdims=True), raw.min(axis=1, keepdims=True)
    # These faults last, so some 64 samples of each row are enough to see them.
    some = raw[:, :: 1 + raw.shape[1] // 64]
    enough = max(_FEWEST_STUCK, int(_STUCK_SHARE * some.shape[1]))
    at_extreme = ((some == high) | (some == low)).sum(axis=1)
    reach, limit = np.maximum(high, -low)[:, 0], saturation or np.inf
    # NaN fails the first comparison, and a row that is constant for a while fails another.
    if reach.max() < limit and at_extreme.max() <= enough and not _repeats(some, enough):
        return {}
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


def _repeats(some: Array, enough: int) -> bool:
    """Whether any row's first or last value comes again `enough` columns further in."""
    last = some.shape[1] - 1
    if last < enough:
        return True
    return bool(((some[:, 0] == some[:, enough]) | (some[:, last] == some[:, -enough - 1])).any())
