"""A recording reduced to a method's features at growing amounts of evidence."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Ints, Marker, Notice
from neuroverdict.models.cohorts.cohort import Case
from neuroverdict.models.confidence.familiarity import N_TRAITS
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.method import Banking, Method
from neuroverdict.models.tally import count_label
from neuroverdict.streaming.segment import Segment

LEVELS = np.unique(np.round(2 ** (np.arange(48) / 2)).astype(int))
"""The counts of accepted segments at which features are kept: 1, 2, 3, 4, 6, 8, 11, 16, ..."""


@dataclass(frozen=True)
class Trace:
    """One row for each of the `LEVELS` reached, and one for the end."""

    counts: Ints
    times: Array
    """Stream time, in seconds."""
    seconds: Array
    """The signal accepted, in seconds."""
    rows: Array
    traits: Array
    closed: Array
    """The features of each closed stretch, for a method that banks them."""
    peaks: Array
    reasons: dict[str, int]
    markers: dict[str, int]
    conditions: dict[str, int]
    notices: list[str]
    """The warnings that the source raised as it was read."""
    unused: int

    @property
    def accepted(self) -> int:
        return int(self.counts[-1]) if len(self.counts) else 0

    def only(self, wanted: Ints) -> "Trace":
        return replace(self, rows=self.rows[:, wanted], closed=self.closed[:, wanted])

    def examples(self, banking: Banking) -> Array:
        """The rows to train on: the closed stretches, and the open one if it is mostly new."""
        if banking.open_share(self.accepted) < 0.5:
            return self.closed
        return np.vstack((self.closed, self.rows[-1:]))


class _Tracer:
    def __init__(self, evidence: Evidence, banking: Banking, sfreq: float) -> None:
        self.evidence, self._banking, self._sfreq = evidence, banking, sfreq
        self._points: dict[int, tuple[float, float, Array, Array]] = {}
        self._closed: list[Array] = []
        self._ready = 0

    def take(self, segments: list[Segment]) -> None:
        for segment in segments:
            if self.evidence.take(segment):
                count, self._ready = self.evidence.tally.accepted, segment.ready
                if count in LEVELS:
                    self._keep()
                if self._banking.closed(count) > len(self._closed):
                    self._closed.append(self.evidence.features())

    def _keep(self) -> None:
        evidence, tally = self.evidence, self.evidence.tally
        times = self._ready / self._sfreq, tally.scored_samples / self._sfreq
        self._points[tally.accepted] = *times, evidence.features(), evidence.traits()

    def finish(self, width: int, markers: Counter[str], notices: list[str]) -> Trace:
        self.take(self.evidence.cutter.finish())
        tally = self.evidence.tally
        if tally.accepted:
            self._keep()
        times, seconds, rows, traits = (
            np.array([p[i] for p in self._points.values()]) for i in range(4)
        )
        return Trace(
            counts=np.array(list(self._points), int),
            times=times,
            seconds=seconds,
            rows=np.reshape(rows, (-1, width)),
            traits=np.reshape(traits, (-1, N_TRAITS)),
            closed=np.reshape(self._closed, (-1, width)),
            peaks=np.array(tally.peaks),
            reasons=dict(tally.reasons),
            markers=dict(markers),
            conditions=dict(tally.conditions),
            notices=list(dict.fromkeys(notices)),
            unused=tally.unused,
        )


def trace_case(case: Case, methods: Sequence[Method[Any]], wanted: Sequence[Ints]) -> list[Trace]:
    """Stream a case's recordings once, through each method."""
    markers: Counter[str] = Counter()
    notices = []
    try:
        with closing(case.open()) as source:
            tracers = [
                _Tracer(Evidence(m, source.info, w, case.numbers), m.banking, source.info.sfreq)
                for m, w in zip(methods, wanted, strict=True)
            ]
            for event in source.events():
                if isinstance(event, Marker):
                    count_label(markers, event.label)
                elif isinstance(event, Notice) and event.kind == "warning":
                    notices.append(event.text)
                for tracer in tracers:
                    tracer.take(tracer.evidence.cutter.push(event))
    except InputError as error:
        raise InputError(f"Subject {case.subject}: {error}") from error
    return [
        tracer.finish(len(w), markers, notices) for tracer, w in zip(tracers, wanted, strict=True)
    ]


def moments(traces: Sequence[Trace]) -> Iterator[tuple[float, list[int]]]:
    """Each time at which a trace has a row, with every trace's latest row by then, or -1."""
    steps = sorted((time, i) for i, trace in enumerate(traces) for time in trace.times.tolist())
    latest = [-1] * len(traces)
    for time, i in steps:
        latest[i] += 1
        yield time, latest.copy()
