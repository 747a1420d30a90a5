"""A recording reduced to a method's features at growing amounts of evidence."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroverdict.base.stream import Array, Event, Ints, Notice, StreamInfo
from neuroverdict.models.averaging import RunningScore, ScoreAveraging
from neuroverdict.models.decision.bad_channels import failed_channels
from neuroverdict.models.decision.fitted_method import FittedMethod, Score
from neuroverdict.models.decision.lab import Review
from neuroverdict.models.decision.out_of_distribution import N_TRAITS
from neuroverdict.models.decision.stopping import is_level
from neuroverdict.models.evidence import CohortEvidence
from neuroverdict.models.method import Method
from neuroverdict.models.settings import shown
from neuroverdict.models.shortage import explain_shortage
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
    seconds: Array
    """The signal accepted, in seconds."""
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
    too_large: NDArray[np.str_]
    """For each segment that was rejected for its amplitude, the channel at fault."""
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
    channel_states: NDArray[np.str_]
    """At each row, `Evidence.channel_state` as JSON. Without rows, it is the final one."""

    @property
    def accepted(self) -> int:
        """The count of accepted segments at the end."""
        return int(self.counts[-1]) if len(self.counts) else 0

    @property
    def failure(self) -> str | None:
        """If bad channels kept all evidence out at the end, which they were."""
        return failed_channels(json.loads(self.channel_states[-1]))

    @property
    def interpolated(self) -> dict[str, int]:
        """For each bad channel, the accepted segments in which it was rebuilt."""
        return dict(json.loads(self.channel_states[-1]).get("interpolated", {}))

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


def _precision(n_features: int) -> type[np.floating[Any]]:
    """A dense cap has so many features that they are kept in single precision."""
    return np.float32 if n_features > 2**15 else np.float64


def _stored(features: Array) -> Array:
    return features.astype(_precision(len(features)), copy=False)


def _table(rows: Sequence[Array], width: int) -> Array:
    return np.array(rows, _precision(width)).reshape(-1, width)


class _Collector:
    def __init__(self, evidence: CohortEvidence, averaging: ScoreAveraging, sfreq: float) -> None:
        self.evidence, self._averaging, self._sfreq = evidence, averaging, sfreq
        self._points: list[tuple[int, float, float, Array, Array, str]] = []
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
                self._closed.append(_stored(self.evidence.features()))

    def _keep(self) -> None:
        evidence, tally, review = self.evidence, self.evidence.tally, self.evidence.review()
        times = self._ready / self._sfreq, tally.scored_samples / self._sfreq
        features, state = _stored(evidence.features()), json.dumps(evidence.channel_state())
        self._points.append((tally.accepted, *times, features, evidence.traits(), state))
        self._reviews.append(review._replace(recent_features=_stored(review.recent_features)))
        self._kept = True

    def finish(
        self,
        width: int,
        markers: Counter[str],
        notices: list[str],
        nuisance: Array,
        landmarks: list[str],
    ) -> Checkpoints:
        tally, reviews = self.evidence.tally, self._reviews
        if tally.accepted and not self._kept:
            self._keep()
        counts, times, seconds, rows, traits, states = (
            np.array([point[i] for point in self._points]) for i in range(6)
        )
        return Checkpoints(
            counts=counts.astype(int),
            times=times,
            seconds=seconds,
            rows=np.reshape(rows, (-1, width)),
            traits=np.reshape(traits, (-1, N_TRAITS)),
            signatures=_table([each.signature for each in reviews], N_SIGNATURE),
            recent_signatures=_table([each.recent_signature for each in reviews], N_SIGNATURE),
            recent_counts=np.array([each.recent_count for each in reviews], int),
            recent_rows=_table([r.recent_features for r in reviews if r.recent_count], width),
            closed=_table(self._closed, width),
            peaks=np.array(tally.peaks),
            too_large=np.array([*tally.too_large.elements()], str),
            reasons=dict(tally.reasons),
            markers=dict(markers),
            conditions=dict(tally.conditions),
            notices=list(dict.fromkeys(notices)),
            unused=tally.unused,
            nuisance=nuisance,
            landmarks=landmarks,
            channel_states=states
            if tally.accepted
            else np.array([json.dumps(self.evidence.channel_state())]),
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
            if isinstance(event, Notice) and event.kind == "warning":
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
    markers, landmarks = front_end.markers.counts, finder.result()
    return [
        collector.finish(len(w), markers, notices, meter.result(m.settings.band[1]), landmarks)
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
    states = map(json.loads, checkpoints.channel_states)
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
        return all_checkpoints[0].failure
    reasons: Counter[str] = Counter()
    markers: Counter[str] = Counter()
    for checkpoints in all_checkpoints:
        reasons.update(checkpoints.reasons)
        markers.update(checkpoints.markers)
    cause = explain_shortage(
        method.segmentation,
        usable=sum(checkpoints.accepted + checkpoints.unused for checkpoints in all_checkpoints),
        accepted=sum(checkpoints.accepted for checkpoints in all_checkpoints),
        reasons=reasons,
        too_large=Counter(name for own in all_checkpoints for name in own.too_large.tolist()),
        peaks=[peak for checkpoints in all_checkpoints for peak in checkpoints.peaks],
        markers=markers,
        reject=shown(method.settings.reject),
    )
    return str(cause) if cause else None
