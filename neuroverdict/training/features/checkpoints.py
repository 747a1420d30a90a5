"""A recording reduced to a method's features at growing amounts of evidence."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neuroverdict.base.notices import Notice
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Event, Ints, StreamInfo
from neuroverdict.models.decision.bad_channels import failed_channels
from neuroverdict.models.decision.fitted_method import FittedMethod, Score
from neuroverdict.models.decision.lab import Review
from neuroverdict.models.decision.out_of_distribution import N_TRAITS
from neuroverdict.models.decision.stopping import is_level
from neuroverdict.models.evidence import CohortEvidence
from neuroverdict.models.method import Method, RunningScore, ScoreAveraging
from neuroverdict.models.tally import explain_shortage
from neuroverdict.streaming.front_end import Cutter, FrontEnd
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.signature import N_SIGNATURE
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.features.landmarks import LandmarkFinder
from neuroverdict.training.features.nuisance import NuisanceMeter


@dataclass(frozen=True)
class Checkpoints:
    """One row for each of the `LEVELS` reached, and one for the end if anything came after."""

    counts: Ints
    times: Array
    """Stream time, in seconds."""
    rows: Array
    traits: Array
    signatures: Array
    recent_signatures: Array
    recent_counts: Ints
    recent_rows: Array
    """The features of the latest block alone, wherever `recent_counts` is not 0."""
    closed: Array
    """The features of each closed stretch, for a method that averages their scores."""
    peaks: Array
    too_large: dict[str, int]
    """For each channel, the segments that were rejected for its amplitude."""
    reasons: dict[str, int]
    markers: dict[str, int]
    conditions: dict[str, int]
    notices: list[str]
    """The warnings that the source raised as it was read."""
    unused: int
    landmarks: list[str]
    """By these, a copy of the signal is recognised."""
    nuisance: Array
    """The recording's `NUISANCES`."""
    channel_states: list[dict[str, Any]]
    """At each row, `Evidence.channel_state`. Without rows, it is the final one."""

    @property
    def accepted(self) -> int:
        """The count of accepted segments at the end."""
        return int(self.counts[-1]) if len(self.counts) else 0

    @property
    def failure(self) -> Notice | None:
        """If bad channels kept all evidence out at the end, which they were."""
        return failed_channels(self.channel_states[-1])

    @property
    def interpolated(self) -> dict[str, int]:
        """For each bad channel, the accepted segments in which it was rebuilt."""
        return dict(self.channel_states[-1].get("interpolated", {}))

    def only(self, wanted: Ints) -> "Checkpoints":
        """The same checkpoints with only the `wanted` features."""
        if np.array_equal(wanted, np.arange(self.rows.shape[1])):
            return self
        tables = {name: getattr(self, name) for name in ("rows", "closed", "recent_rows")}
        return replace(self, **{name: table[:, wanted] for name, table in tables.items()})

    def reviews(self) -> list[Review]:
        """What a live run would have reviewed at each row."""
        recent_rows, counts = iter(self.recent_rows), self.recent_counts.tolist()
        recent = [next(recent_rows) if count else np.empty(0) for count in counts]
        return list(map(Review, self.signatures, self.recent_signatures, counts, recent))

    def examples(self, averaging: ScoreAveraging) -> Array:
        """The rows to train on: the closed stretches, and the open one if it is mostly new."""
        if averaging.open_share(self.accepted) < 0.5:
            return self.closed
        return np.vstack((self.closed, self.rows[-1:]))


def _table(rows: Sequence[Array], width: int) -> Array:
    """A dense cap has so many features that they are kept in single precision."""
    precision: Any = np.float32 if width > 2**15 else np.float64
    return np.array(rows, precision).reshape(-1, width)


class _Collector:
    def __init__(self, evidence: CohortEvidence, averaging: ScoreAveraging, sfreq: float) -> None:
        self.evidence, self._averaging, self._sfreq = evidence, averaging, sfreq
        self._points: list[tuple[Any, ...]] = []
        """The count, the time, the features and the traits at each row."""
        self._states: list[dict[str, Any]] = []
        self._reviews: list[Review] = []
        self._closed: list[Array] = []
        self._ready = 0
        self._kept = True
        """Whether no segment has come since the last point."""

    def take(self, segment: Segment) -> None:
        self._kept = False
        if self.evidence.take(segment):
            count, self._ready = self.evidence.tally.accepted, segment.ready
            if is_level(count):
                self._keep()
            if self._averaging.closed(count) > len(self._closed):
                self._closed.append(self.evidence.features())

    def _keep(self) -> None:
        evidence, time = self.evidence, self._ready / self._sfreq
        self._points.append((evidence.tally.accepted, time, evidence.features(), evidence.traits()))
        self._states.append(evidence.channel_state())
        self._reviews.append(evidence.review())
        self._kept = True

    def finish(self, width: int, **of_recording: Any) -> Checkpoints:
        tally, reviews = self.evidence.tally, self._reviews
        if tally.accepted and not self._kept:
            self._keep()
        counts, times, rows, traits = ([point[i] for point in self._points] for i in range(4))
        return Checkpoints(
            counts=np.array(counts, int),
            times=np.array(times),
            rows=_table(rows, width),
            traits=_table(traits, N_TRAITS),
            signatures=_table([each.signature for each in reviews], N_SIGNATURE),
            recent_signatures=_table([each.recent_signature for each in reviews], N_SIGNATURE),
            recent_counts=np.array([each.recent_count for each in reviews], int),
            recent_rows=_table([r.recent_features for r in reviews if r.recent_count], width),
            closed=_table(self._closed, width),
            peaks=np.array(tally.peaks),
            too_large=dict(tally.too_large),
            reasons=dict(tally.reasons),
            conditions=dict(tally.conditions),
            unused=tally.unused,
            channel_states=self._states or [self.evidence.channel_state()],
            **of_recording,
        )


def extract_checkpoints(
    case: Case, methods: Sequence[Method[Any]], wanted: Sequence[Ints]
) -> tuple[list[Checkpoints], StreamInfo]:
    """Stream a case's recordings once. Returns each method's checkpoints, and the stream's info."""
    notices: list[str] = []

    def measured(events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            meter.push(event)
            finder.push(event)
            if isinstance(event, Notice) and event.is_warning:
                notices.append(event.text)
            yield event

    with case.reading() as source:
        front_end, sfreq = FrontEnd(source.info), source.info.sfreq
        collectors = [
            _Collector(CohortEvidence(m, front_end, w, case.numbers), m.averaging, sfreq)
            for m, w in zip(methods, wanted, strict=True)
        ]
        takers: dict[Cutter, _Collector] = {c.evidence.segmenter: c for c in collectors}
        front_end.serve(takers)
        meter, finder = NuisanceMeter(source.info), LandmarkFinder(source.info)
        for segmenter, segment in front_end.segments(measured(source.events())):
            takers[segmenter].take(segment)
    shared = {
        "markers": dict(front_end.markers.counts),
        "notices": list(dict.fromkeys(notices)),
        "landmarks": finder.result(),
    }
    return [
        collector.finish(len(w), nuisance=meter.result(m.settings.band[1]), **shared)
        for collector, m, w in zip(collectors, methods, wanted, strict=True)
    ], source.info


def scores_at_checkpoints(member: FittedMethod, checkpoints: Checkpoints) -> list[Score]:
    """The scores that a live run would have had, from checkpoints of the wanted features."""
    if not checkpoints.accepted:
        return []
    averaging, counts = member.method.averaging, checkpoints.counts.tolist()
    closing = [averaging.first + i * averaging.every for i in range(len(checkpoints.closed))]
    raw = member.scorer(np.vstack((checkpoints.closed, checkpoints.rows))).tolist()
    running = RunningScore(averaging)
    in_order = sorted(zip(closing + counts, raw, strict=True), key=lambda pair: pair[0])
    means = {count: running.update(count, score) for count, score in in_order}
    states = checkpoints.channel_states
    reviewed = map(member.reviewed, counts, checkpoints.reviews())
    rows = zip(counts, checkpoints.rows, checkpoints.traits, states, reviewed, strict=True)
    return [
        member.checked_score(count, means[count], features, traits, state, result)
        for count, features, traits, state, result in rows
    ]


def in_time_order(
    all_checkpoints: Sequence[Checkpoints], scores: Sequence[Sequence[Score]]
) -> list[tuple[float, int, Score]]:
    """Every method's scores as a run meets them: the stream time, the method's index, the score."""
    steps = [
        (time, index, score)
        for index, (checkpoints, own) in enumerate(zip(all_checkpoints, scores, strict=True))
        for time, score in zip(checkpoints.times.tolist(), own, strict=True)
    ]
    return sorted(steps, key=lambda step: step[:2])


def shortage(method: Method[Any], all_checkpoints: Sequence[Checkpoints]) -> str | None:
    """Why these checkpoints hold little or no evidence, if that is so."""
    if len(all_checkpoints) == 1 and not all_checkpoints[0].accepted and all_checkpoints[0].failure:
        return str(all_checkpoints[0].failure)
    cause = explain_shortage(
        method.segmentation,
        usable=sum(checkpoints.accepted + checkpoints.unused for checkpoints in all_checkpoints),
        accepted=sum(checkpoints.accepted for checkpoints in all_checkpoints),
        reasons=_total(checkpoints.reasons for checkpoints in all_checkpoints),
        too_large=_total(checkpoints.too_large for checkpoints in all_checkpoints),
        peaks=[peak for checkpoints in all_checkpoints for peak in checkpoints.peaks],
        markers=_total(checkpoints.markers for checkpoints in all_checkpoints),
        reject=shown(method.settings.reject),
    )
    return str(cause) if cause else None


def _total(counts: Iterable[dict[str, int]]) -> Counter[str]:
    return sum(map(Counter, counts), Counter())
