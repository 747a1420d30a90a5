"""Faults that show in a channel's own raw samples, before a filter or a reference hides them."""

import numpy as np

from neuroverdict.base.stream import Array, Mask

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
    if not (doubtful := np.flatnonzero(may_be_faulty(raw, saturation))).size:
        return {}
    raw = raw[doubtful]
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
    found = {row: why for why, rows in reversed(kinds) for row in doubtful[rows].tolist()}
    return dict(sorted(found.items()))


def may_be_faulty(raw: Array, saturation: float | None = None) -> Mask:
    """A quick test of each row of (..., n_times). One that it clears has no `raw_faults`."""
    (step, enough), limit = _sampling(raw.shape[-1]), saturation or np.inf
    ordered, times = np.sort(raw[..., ::step]), enough // 2
    # If no value comes more than half as often as it may, no two values come too often together.
    doubtful: Mask = (ordered[..., times:] == ordered[..., :-times]).any(axis=-1)
    if not (raw.max() < limit and raw.min() > -limit):
        doubtful |= ~(np.abs(raw).max(axis=-1) < limit)
    doubtful |= times >= ordered.shape[-1]
    return doubtful


def _sampling(n_times: int) -> tuple[int, int]:
    """The step between the samples that are looked at, and how many of them may be stuck.

    These faults last, so some 64 samples of each row are enough to see them.
    """
    step = 1 + n_times // 64
    return step, max(_FEWEST_STUCK, int(_STUCK_SHARE * len(range(0, n_times, step))))
