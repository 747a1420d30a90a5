"""The protocol of a stage: it declares the segments that it wants, and turns them into messages."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import BRAIN_KINDS, Gap, Marker, is_stimulus
from neuroverdict.inference.messages import EvidenceCount, Measure, Message, Verdict, add_warnings
from neuroverdict.models.tally import Tally, explain_shortage, named_faults, no_events
from neuroverdict.streaming.bad_channels import MARKED
from neuroverdict.streaming.epochs import EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import ANY_MARKER
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import WindowSegmenter

# Before this much has happened, a shortage of evidence may be a slow start.
_PATIENCE_SEGMENTS = 10
_PATIENCE_SECONDS = 30
_PATIENCE_MARKERS = 3
_PATIENCE_STANDARDS = 60
"""A target that is a twentieth of the stimuli has come by then in 95% of random orders."""


def _resembles(wanted: str, seen: str) -> bool:
    """Whether `seen` is `wanted` but for case, punctuation or a prefix, as `S  2` is `s2`."""
    wanted, seen = ("".join(filter(str.isalnum, label.lower())) for label in (wanted, seen))
    return seen.endswith(wanted)


@dataclass(frozen=True)
class SegmentFeed:
    """One kind of segment that a stage wants, and the count of what became of them."""

    segmenter: WindowSegmenter | EpochSegmenter
    tally: Tally = field(default_factory=Tally)

    @property
    def unseen(self) -> list[str]:
        """The events that it waits for, and that have not come."""
        if not isinstance(self.segmenter, EpochSegmenter):
            return []
        seen = (*self.segmenter.matched, ANY_MARKER)
        return [label for label in self.segmenter.spec.spans if label not in seen]

    def unmatched(self, ended: bool) -> Notice | None:
        """Name the events that have not come, once other markers have repeated without them."""
        if not (isinstance(self.segmenter, EpochSegmenter) and (unseen := self.unseen)):
            return None
        counts, matched = self.segmenter.front_end.markers.counts, self.segmenter.matched
        repeated = [label for label, count in counts.items() if count >= _PATIENCE_MARKERS]
        misspelt = any(_resembles(a, b) for a in unseen for b in repeated if b not in matched)
        # A single marker that repeats may be the standard before a rare target.
        strangers = not matched and sum(map(is_stimulus, repeated)) > 1
        patience = _PATIENCE_STANDARDS if matched or len(unseen) == 1 else _PATIENCE_SEGMENTS
        long_run = max(counts.values(), default=0) >= patience
        likely = ended or long_run or misspelt or strangers
        return no_events(unseen, counts, ended) if likely else None

    def shortage(self, ended: bool) -> Notice | None:
        """Why there is little or no evidence, if that is so and is not just a slow start."""
        tally, front_end = self.tally, self.segmenter.front_end
        cut, seconds = tally.accepted + tally.rejected, front_end.received / front_end.info.sfreq
        if not cut and isinstance(self.segmenter, EpochSegmenter):
            if not ended or self.unseen:
                return None
        elif not ended and (cut < _PATIENCE_SEGMENTS if cut else seconds < _PATIENCE_SECONDS):
            return None
        return explain_shortage(
            self.segmenter.spec,
            usable=tally.accepted + tally.unused,
            accepted=tally.accepted,
            reasons=tally.reasons,
            too_large=tally.too_large,
            peaks=tally.peaks,
            markers=front_end.markers.counts,
            reject=shown(self.segmenter.limit.microvolts),
        )


class Stage(ABC):
    """Turns the segments of its `feeds` into messages."""

    def __init__(self, feeds: Sequence[SegmentFeed], notes: Sequence[str] = ()) -> None:
        self.feeds, self.notes = feeds, notes
        self.front_end: FrontEnd = feeds[0].segmenter.front_end
        self.info = self.front_end.info
        channels = self.info.channels
        self._marked = {c.name: MARKED for c in channels if c.bad and c.kind in BRAIN_KINDS}
        self.counted = feeds
        """The feeds whose segments are its evidence, and whose shortages it warns of."""
        self.measures: Sequence[Measure] = ()
        """Those that its messages will have, without any figures."""

    @abstractmethod
    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Count a segment of `feeds[feed]`, and yield the messages that it gives rise to."""

    def observe(self, event: Marker | Gap) -> None:  # noqa: B027 (few stages need it)
        """See each marker and gap as it comes, which may be well before its segments."""

    def needs_epochs(self) -> bool:
        """Whether any condition that it averages has yet to meet the run's stop rule."""
        return False

    def work_ahead(self) -> None:  # noqa: B027
        """Do early what would delay a later message. It changes no result."""

    def finish(self) -> None:  # noqa: B027
        """Settle what is left open after the last segment."""

    def missing_markers_error(self) -> Notice | None:
        """If the stream lacked the markers that it cannot do without: which markers it had."""
        for feed in self.counted:
            segmenter, tally = feed.segmenter, feed.tally
            if isinstance(segmenter, EpochSegmenter) and not tally.accepted + tally.rejected:
                return no_events(feed.unseen or segmenter.spec.spans, self.front_end.markers.counts)
        return None

    def shortages(self, ended: bool) -> list[Notice]:
        """Why evidence is short, and which events have not come or are in doubt."""
        found = [feed.shortage(ended) for feed in self.counted]
        found += [feed.unmatched(ended) for feed in self.counted]
        markers, seconds = self.front_end.markers, self.front_end.received / self.info.sfreq
        waits = not ended and not markers.counts and any(feed.unseen for feed in self.counted)
        if waits and self.info.n_samples is None and seconds >= _PATIENCE_SECONDS:
            found.append(NoticeKind.NO_MARKER_YET())
        for feed in self.counted:
            ambiguous = (each for each in markers.ambiguous if each[0] in feed.segmenter.labels)
            found += [NoticeKind.AMBIGUOUS_NUMBER(*each) for each in ambiguous]
        return list(dict.fromkeys(filter(None, found)))

    def bad_channel_notes(self, bad_now: Iterable[str], ended: bool) -> list[Notice]:
        """Name the channels that it does without and, at the end, those that it did without."""
        faults: dict[str, str] = {}
        rebuilt: set[str] = set()
        set_aside: list[str] = []
        for feed in self.counted:
            repair, rejector = feed.segmenter.repair, feed.segmenter.rejector
            if not repair.interpolator:
                faults |= self._marked
            faults |= feed.tally.faults
            rebuilt.update(feed.tally.interpolated)
            set_aside += [repair.names[row] for row in rejector.set_aside(self.front_end.received)]
        if not faults:
            return []
        current = {*bad_now, *(name for name in faults if name not in self.info.names)}
        groups: dict[NoticeKind, dict[str, str]] = {cause: {} for cause in _NOTES.values()}
        for name, why in faults.items():
            if name in current or (ended and name not in set_aside):
                groups[_NOTES[name in current, name in rebuilt]][name] = why
        notes = [cause(named_faults(bad)) for cause, bad in groups.items() if bad]
        if over := tuple(name for name in faults if name in set_aside and name not in current):
            notes.append(NoticeKind.OVER_THE_LIMIT(channels=over))
        return notes


_NOTES = {
    (True, True): NoticeKind.REBUILT,
    (True, False): NoticeKind.LEFT_OUT,
    (False, True): NoticeKind.WAS_REBUILT,
    (False, False): NoticeKind.WAS_LEFT_OUT,
}
"""By whether a channel is bad now, and whether it was rebuilt."""


class VerdictStage(Stage):
    """A stage that can give a verdict at any time."""

    method: str

    @abstractmethod
    def verdict(self, stream_time: float) -> Verdict:
        """As things stand."""

    def _explained(
        self, reason: Notice | None, warnings: Iterable[Notice] = (), **fields: Any
    ) -> Verdict:
        """A verdict with these `fields`, on the counted feeds. Without a `reason` it is decided."""
        evidence = self.evidence(self.counted)
        verdict = Verdict(method=self.method, decided=reason is None, evidence=evidence, **fields)
        if reason:
            verdict.reason, verdict.reason_kind = reason.text, reason.kind
        add_warnings(verdict, warnings)
        return verdict

    def evidence(self, feeds: Sequence[SegmentFeed]) -> EvidenceCount:
        """The counts of these feeds together."""
        tallies = [feed.tally for feed in feeds]
        reasons = sum((tally.reasons for tally in tallies), Counter())
        return EvidenceCount(
            accepted=sum(tally.accepted for tally in tallies),
            rejected=reasons.total(),
            seconds=max(tally.scored_samples for tally in tallies) / self.info.sfreq,
            reasons=dict(reasons),
            conditions=dict(sum((tally.conditions for tally in tallies), Counter())),
            interpolated=dict(sum((tally.interpolated for tally in tallies), Counter())),
            unit="epochs" if isinstance(feeds[0].segmenter, EpochSegmenter) else "windows",
        )
