"""Artifact rejection: whether a window or an epoch is fit to be evidence."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.streaming.repair import Repair
from neuroverdict.streaming.segment import Rejection, Segment

AMPLITUDE = "amplitude"
_AUTO_FACTOR = 4.0
_AUTO_HISTORY = 32
_AUTO_FEWEST = 3
_FIRST_FACTOR = 4.5
_LEAST_ARTIFACT = 40e-6
"""In volts, peak to peak. Anything smaller could be an evoked response."""
_LARGEST_RESPONSE = 50e-6
_OUTLIER_FACTOR, _TOLERANT_FACTOR = 4.0, 12.0
"""The second is for a method that copes with noise. From about 14, an epoch is unfamiliar."""
_CULPRIT_SEGMENTS = 10
_CULPRIT_SECONDS = 10.0
_TINY = np.finfo(float).tiny ** 0.5


@dataclass(frozen=True)
class Limit:
    """The amplitude at which a filtered segment is rejected."""

    microvolts: float | Literal["off", "auto"]
    """`auto` rejects a channel at four times the median of its last 32 peaks, and judges the
    first three segments by their own quietest quarter. A number applies to EEG; without EEG
    channels it acts as `auto`."""
    peak_to_peak: bool = False
    spares_responses: bool = False
    """Whether `auto` accepts any EEG within ±50 µV, however quiet the other segments are."""
    stride: int = 1
    """`auto` remembers only every so many segments, or one blink would fill its whole history."""


class ArtifactRejector:
    """Rejects a segment in which a good channel's amplitude reaches the limit."""

    def __init__(self, limit: Limit, repair: Repair, info: StreamInfo, tolerant: bool) -> None:
        self._outlier = _TOLERANT_FACTOR if tolerant else _OUTLIER_FACTOR
        self._names = names = repair.channels
        self._limit, self._rebuilds = limit, repair.interpolator is not None
        is_eeg = {c.name: c.kind in ("eeg", "misc") and c.unit == "V" for c in info.channels}
        # A channel that the stream lacks is rebuilt from others of its kind.
        usual = next(is_eeg[name] for name in repair.names if name in is_eeg)
        eeg = np.array([is_eeg.get(name, usual) for name in names])
        self._fixed = None
        if not isinstance(limit.microvolts, str) and eeg.any():
            self._fixed = limit.microvolts * 1e-6
            self._per_limit = eeg / self._fixed
        self._peaks = np.zeros((_AUTO_HISTORY, len(names)))
        self._seen = 0
        spared = 2 * _LARGEST_RESPONSE * limit.spares_responses
        self._least = np.where(eeg, max(_LEAST_ARTIFACT, spared), _TINY)
        self._floor = eeg * (spared if limit.peak_to_peak else spared / 2)
        # A file of one epoch holds an average, whose evoked response dwarfs its baseline.
        span, length = info.epoch_span, (info.n_samples or np.inf) / info.sfreq
        self._is_average = span is not None and length < 2 * (span[1] - span[0])
        self._patience = _CULPRIT_SECONDS * info.sfreq
        self._over: dict[int, tuple[int, int]] = {}
        """For each row over a fixed limit: since which sample, and in how many segments."""
        self._aside: dict[int, int] = {}
        """For each row that is set aside, the sample from which it is tried again."""

    def suspects(self, segment: Segment) -> list[int]:
        """Rows of a segment not yet repaired that are better treated as bad, if they can be.

        With a fixed limit, these are the few that have caused every rejection for a long time.
        With none, a model is spared a row that dwarfs all others, as at the onset of a fault.
        """
        if self._limit.microvolts == "off" and self._rebuilds and len(self._names) > 2:
            ranges = np.ptp(segment.data[: len(self._names)], axis=1)
            second, first = np.partition(ranges, -2)[-2:]
            return [int(ranges.argmax())] if first > self._outlier * second else []
        return self.set_aside(segment.start)

    def set_aside(self, sample: int) -> list[int]:
        """The rows that are passed over at this sample, for breaking a fixed limit for long."""
        return [row for row, until in self._aside.items() if sample < until]

    def check_amplitude(self, segment: Segment) -> None:
        """Set the segment's rejection if its filtered data reaches the limit."""
        if segment.rejection or self._limit.microvolts == "off":
            return
        data, good = segment.data, segment.good
        high, low = data.max(axis=1), data.min(axis=1)
        peaks = high - low if self._limit.peak_to_peak else np.maximum(high, -low)
        if good is not None:
            # What a bad channel will be measured against, should it recover.
            peaks[~good] = peaks[good].max()
        excess = self._auto(data, peaks) if self._fixed is None else peaks * self._per_limit
        if good is not None:
            excess[~good] = -1
        worst = int(excess.argmax())
        if self._fixed is not None:
            segment.peak = float(peaks[worst])
            if self._over or excess[worst] >= 1:
                self._find_culprits(segment, np.flatnonzero(excess >= 1).tolist())
        if excess[worst] >= 1:
            segment.rejection = Rejection(AMPLITUDE, self._names[worst])

    def _find_culprits(self, segment: Segment, rows: list[int]) -> None:
        # A row that is set aside keeps its record, so that one failed try sets it aside again.
        over = {row: run for row, run in self._over.items() if self._names[row] in segment.bad}
        for row in rows:
            since, count = self._over.get(row, (segment.start, 0))
            over[row] = since, count + 1
        self._over = over
        lasting = [
            row
            for row, (since, count) in over.items()
            if count >= _CULPRIT_SEGMENTS and segment.stop - since >= self._patience
        ]
        if len(lasting) <= max(1, len(self._names) // 4):
            retry = segment.stop + round(self._patience)
            self._aside |= {row: retry for row in lasting if row in rows}

    def _auto(self, data: Array, peaks: Array) -> Array:
        """Each channel's amplitude as a share of its limit."""
        remembered, since = divmod(self._seen, self._limit.stride)
        earlier = np.sort(self._peaks[:remembered], axis=0)
        latest = peaks.copy()
        if since == self._limit.stride - 1:
            latest = self._peaks[remembered % _AUTO_HISTORY]
            latest[:] = peaks
        self._seen += 1
        count = len(earlier)
        if count < _AUTO_FEWEST:
            return np.zeros_like(peaks) if self._is_average else _against_itself(data, self._least)
        # One blink can lie in two overlapping windows, which would be most of a short history.
        usual = earlier[min(count // 2, count - _AUTO_FEWEST)]
        limit = np.maximum(_AUTO_FACTOR * np.maximum(usual, _TINY), self._floor)
        # The limit follows a lasting rise step by step, so a cap that is off does not soon pass.
        np.minimum(latest, limit, out=latest)
        excess: Array = peaks / limit
        return excess


def _against_itself(data: Array, least: Array) -> Array:
    """Without a history: each row's range, against a multiple of that of its quietest quarter.

    A range below `least` always passes.
    """
    length = data.shape[1] // 4
    if length < 8:
        return np.zeros(len(data))
    # The median rise from one quarter to the next is the electrode's drift, and no artifact.
    quarters = data[:, : 4 * length].reshape(len(data), 4, length)
    rise = np.median(np.diff(quarters.mean(axis=2)), axis=1)
    quarters = quarters - rise[:, None, None] * np.arange(4 * length).reshape(4, -1) / length
    quiet = np.ptp(quarters, axis=2).min(axis=1)
    limit = np.maximum(_FIRST_FACTOR * np.maximum(quiet, np.median(quiet)), least)
    excess: Array = np.ptp(quarters, axis=(1, 2)) / limit
    return excess
