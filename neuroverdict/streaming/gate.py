"""Decides whether a window or an epoch is fit to be evidence."""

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


class Gate:
    """Missing, flat and railed channels are rejected whatever the limit."""

    def __init__(self, limit: Limit, names: tuple[str, ...], scored: int, info: StreamInfo) -> None:
        """`names` are the raw rows, of which the first `scored` are also the filtered rows."""
        kinds = {channel.name: channel.kind for channel in info.channels}
        self._names = names
        self._limit = limit
        self._saturation = info.saturation or np.inf
        self._eeg = np.array([kinds[name] == "eeg" for name in names[:scored]])
        self._fixed = None
        if not isinstance(limit.microvolts, str) and self._eeg.any():
            self._fixed = limit.microvolts * 1e-6
        self._peaks = np.zeros((_AUTO_HISTORY, scored))
        self._seen = 0

    def raw_fault(self, raw: Array) -> str | None:
        """Look before filtering and re-referencing, which would hide these faults."""
        high, low = raw.max(axis=1), raw.min(axis=1)
        if (missing := ~(np.isfinite(high) & np.isfinite(low))).any():
            return f"missing {self._names[missing.argmax()]}"
        railed = np.maximum(high, -low) >= self._saturation
        if (flat := (high == low) & ~railed).any():
            return f"flat {self._names[flat.argmax()]}"
        at_extreme = (raw == high[:, None]) | (raw == low[:, None])
        enough = max(4, _RAILED_SHARE * raw.shape[1])
        # Each row has two samples at its extremes, so the total often settles it.
        if np.count_nonzero(at_extreme) > 2 * (len(raw) - 1) + enough:
            railed |= np.count_nonzero(at_extreme, axis=1) > enough
        return f"railed {self._names[railed.argmax()]}" if railed.any() else None

    def check_amplitude(self, segment: Segment) -> None:
        """Set the segment's fault if its filtered data reaches the limit."""
        if segment.fault or self._limit.microvolts == "off":
            return
        high, low = segment.data.max(axis=1), segment.data.min(axis=1)
        peaks = high - low if self._limit.peak_to_peak else np.maximum(high, -low)
        if self._fixed is None:
            excess = self._against_history(peaks)
        else:
            excess = peaks * self._eeg / self._fixed
            segment.peak = float(excess.max()) * self._fixed
        if excess.max() >= 1:
            segment.fault = f"{AMPLITUDE} {self._names[excess.argmax()]}"

    def _against_history(self, peaks: Array) -> Array:
        earlier = np.sort(self._peaks[: self._seen], axis=0)
        self._peaks[self._seen % _AUTO_HISTORY] = peaks
        self._seen += 1
        if len(earlier) < _AUTO_WARM_UP:
            return np.zeros_like(peaks)
        usual = np.maximum(earlier[len(earlier) // 2], np.finfo(float).tiny ** 0.5)
        excess: Array = peaks / (_AUTO_FACTOR * usual)
        return excess
