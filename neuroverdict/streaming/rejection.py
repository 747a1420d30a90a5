"""Artifact rejection: whether a window or an epoch is fit to be evidence."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.streaming.segment import Segment

AMPLITUDE = "amplitude"
_RAILED_SHARE = 0.2
_AUTO_FACTOR = 4.0
_AUTO_HISTORY = 32
_AUTO_WARM_UP = 3


@dataclass(frozen=True)
class Limit:
    """The amplitude at which a filtered segment is rejected."""

    microvolts: float | Literal["off", "auto"]
    """`auto` rejects a channel at four times the median of its last 32 peaks. A number applies
    to EEG; without EEG channels it acts as `auto`."""
    peak_to_peak: bool = False


class ArtifactRejector:
    """Missing, flat and railed channels are rejected whatever the limit."""

    def __init__(self, limit: Limit, names: tuple[str, ...], scored: int, info: StreamInfo) -> None:
        """`names` are the raw rows, of which the first `scored` are also the filtered rows."""
        kinds = {channel.name: channel.kind for channel in info.channels}
        self._names = names
        self._limit = limit
        self._saturation = info.saturation or np.inf
        eeg = np.array([kinds[name] == "eeg" for name in names[:scored]])
        self._fixed = None
        if not isinstance(limit.microvolts, str) and eeg.any():
            self._fixed = limit.microvolts * 1e-6
            self._per_limit = eeg / self._fixed
        self._peaks = np.zeros((_AUTO_HISTORY, scored))
        self._seen = 0

    def check_raw(self, raw: Array) -> str | None:
        """Look before filtering and re-referencing, which would hide these faults."""
        high, low = raw.max(axis=1, keepdims=True), raw.min(axis=1, keepdims=True)
        # A rail lasts, so some 64 samples of each row are enough to see it.
        some = raw[:, :: 1 + raw.shape[1] // 64]
        at_extreme = (some == high) | (some == low)
        enough = max(4, _RAILED_SHARE * some.shape[1])
        # NaN fails the first comparison, and a flat row the second.
        if (
            np.maximum(high, -low).max() < self._saturation
            and at_extreme.sum(axis=1).max() <= enough
        ):
            return None
        saturated = np.maximum(high, -low)[:, 0] >= self._saturation
        faults = {
            "missing": ~(np.isfinite(high) & np.isfinite(low))[:, 0],
            "flat": (high == low)[:, 0] & ~saturated,
            "railed": saturated | (at_extreme.sum(axis=1) > enough),
        }
        found = (
            f"{reason} {self._names[rows.argmax()]}"
            for reason, rows in faults.items()
            if rows.any()
        )
        return next(found, None)

    def check_amplitude(self, segment: Segment) -> None:
        """Set the segment's reason if its filtered data reaches the limit."""
        if segment.reason or self._limit.microvolts == "off":
            return
        data = segment.data
        peaks = np.ptp(data, axis=1) if self._limit.peak_to_peak else np.abs(data).max(axis=1)
        excess = self._against_history(peaks) if self._fixed is None else peaks * self._per_limit
        worst = int(excess.argmax())
        if self._fixed is not None:
            segment.peak = float(peaks[worst])
        if excess[worst] >= 1:
            segment.reason = f"{AMPLITUDE} {self._names[worst]}"

    def _against_history(self, peaks: Array) -> Array:
        earlier = np.sort(self._peaks[: self._seen], axis=0)
        self._peaks[self._seen % _AUTO_HISTORY] = peaks
        self._seen += 1
        if len(earlier) < _AUTO_WARM_UP:
            return np.zeros_like(peaks)
        usual = np.maximum(earlier[len(earlier) // 2], np.finfo(float).tiny ** 0.5)
        excess: Array = peaks / (_AUTO_FACTOR * usual)
        return excess
