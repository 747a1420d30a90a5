"""What a front end's judgement of every second adds up to, for each channel and for them all."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Mask, StreamInfo
from neuroverdict.streaming.electrodes import Assessment
from neuroverdict.streaming.faults import MISSING
from neuroverdict.streaming.markers import BadSpans
from neuroverdict.streaming.quality import GOOD, LINE_NOISE

USABLE = (GOOD, LINE_NOISE)
"""A filter removes hum, so it spoils neither a channel nor a second."""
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
        self._faulty: list[Mask] = []
        self.mains: float | None = None
        self._states: list[Counter[str]] = [Counter() for _ in info.channels]
        self._rms: list[Array] = []

    def add(self, assessment: Assessment) -> None:
        marked = self._bad_spans.overlap(assessment.start, assessment.stop)
        self._faulty.append(np.array([marked or q not in USABLE for q in assessment.qualities]))
        self._rms.append(assessment.rms)
        self.mains = assessment.mains
        for counts, state in zip(self._states, assessment.qualities, strict=True):
            counts[state] += 1

    def reports(self) -> Iterator[ChannelReport]:
        levels = np.reshape(self._rms, (-1, len(self._states))).T
        for c, counts, row in zip(self._info.channels, self._states, levels, strict=True):
            known, counts = row[np.isfinite(row)], counts or Counter([MISSING])
            rms = float(np.median(known)) if len(known) else np.nan
            state, good = counts.most_common(1)[0][0], counts[GOOD] / counts.total()
            yield ChannelReport(c.name, c.original, c.kind, c.unit, state, good, rms, c.bad)

    def clean_share(self, reports: Sequence[ChannelReport]) -> float | None:
        """The share of seconds in which no brain channel that is usually good had a fault."""
        if not self._rms or not any(report.kind in BRAIN_KINDS for report in reports):
            return None
        rows = [
            row for row, r in enumerate(reports) if r.kind in BRAIN_KINDS and r.quality in USABLE
        ]
        limits = [_ARTIFACT_FACTOR * reports[row].rms for row in rows]
        spoiled = np.array(self._faulty)[:, rows] | (np.array(self._rms)[:, rows] > limits)
        return float(np.mean(~spoiled.any(axis=1))) if rows else 0.0
