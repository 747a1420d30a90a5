"""What a front end's judgement of every second adds up to, for each channel and for them all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Mask, StreamInfo
from neuroverdict.streaming.electrodes import Assessment
from neuroverdict.streaming.faults import MISSING
from neuroverdict.streaming.markers import BadSpans
from neuroverdict.streaming.quality import GOOD, USABLE

_ARTIFACT_FACTOR = 4.0
"""A second holds an artifact if a channel's RMS exceeds its own median by more than this."""


@dataclass(frozen=True)
class ChannelReport:
    """How one channel was understood, and how its signal looks."""

    name: str
    original: str
    kind: str
    unit: str
    quality: str
    """What most of its seconds were."""
    good: float
    """The share of its seconds that were good."""
    rms: float
    """Detrended, over the median second, in `unit`."""
    bad: bool = False
    """Whether the file, its sidecar or the user marks it as bad."""


class QualityTally:
    """Gathers a front end's assessments of every second."""

    def __init__(self, info: StreamInfo, bad_spans: BadSpans) -> None:
        self._info, self._bad_spans = info, bad_spans
        self._seconds: Counter[tuple[str, ...]] = Counter()
        """How often each combination of the channels' states came."""
        self._usable: list[Mask] = []
        self._rms: list[Array] = []
        self.mains: float | None = None

    def add(self, assessment: Assessment) -> None:
        """Take the next second."""
        self._seconds[states := tuple(assessment.qualities)] += 1
        marked = self._bad_spans.overlap(assessment.start, assessment.stop)
        self._usable.append(_usable(states, marked))
        self._rms.append(assessment.rms)
        self.mains = assessment.mains

    def reports(self) -> Iterator[ChannelReport]:
        """One for each channel."""
        levels = np.reshape(self._rms, (-1, len(self._info.channels))).T
        for row, (c, level) in enumerate(zip(self._info.channels, levels, strict=True)):
            counts: Counter[str] = Counter()
            for states, count in self._seconds.items():
                counts[states[row]] += count
            known, counts = level[np.isfinite(level)], counts or Counter([MISSING])
            rms = float(np.median(known)) if len(known) else np.nan
            state, good = counts.most_common(1)[0][0], counts[GOOD] / counts.total()
            yield ChannelReport(c.name, c.original, c.kind, c.unit, state, good, rms, c.bad)

    def clean_share(self, reports: Sequence[ChannelReport]) -> float | None:
        """The share of seconds in which no brain channel that is usually good had a fault."""
        brain = [row for row, report in enumerate(reports) if report.kind in BRAIN_KINDS]
        if not (brain and self._rms):
            return None
        rows = [row for row in brain if reports[row].quality in USABLE]
        limits = [_ARTIFACT_FACTOR * reports[row].rms for row in rows]
        clean = np.array(self._usable)[:, rows] & (np.array(self._rms)[:, rows] <= limits)
        return float(clean.all(axis=1).mean()) if rows else 0.0


@lru_cache(maxsize=64)
def _usable(states: tuple[str, ...], marked: bool) -> Mask:
    return np.array([state in USABLE and not marked for state in states])
