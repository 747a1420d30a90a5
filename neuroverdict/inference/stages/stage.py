"""The protocol of a stage, and what the stages that cut segments have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from neuroverdict.base.stream import BRAIN_KINDS, Event, StreamInfo
from neuroverdict.inference.messages import EvidenceCount, Message, Verdict
from neuroverdict.models.settings import shown
from neuroverdict.models.tally import Tally, explain_shortage, named_faults, no_events
from neuroverdict.streaming.bad_channels import MARKED
from neuroverdict.streaming.epochs import ANY_MARKER, Epochs, EpochSegmenter
from neuroverdict.streaming.segment import Segment, Segmenter
from neuroverdict.streaming.windows import Windows

# Before this much has happened, a shortage of evidence may be a slow start.
_PATIENCE_SEGMENTS = 10
_PATIENCE_SECONDS = 30
_PATIENCE_MARKERS = 3
_NO_MARKERS_YET = (
    "Still waiting for the first marker. If the stimuli have begun, check --markers or the "
    "trigger channel."
)


def _resembles(wanted: str, seen: str) -> bool:
    """Whether `seen` is `wanted` but for case, punctuation or a prefix, as `S  2` is `s2`."""
    wanted, seen = ("".join(filter(str.isalnum, label.lower())) for label in (wanted, seen))
    return seen.endswith(wanted)


@dataclass(frozen=True)
class Lane:
    """One segmenter, and the count of what it cut."""

    segmentation: Windows | Epochs
    segmenter: Segmenter
    tally: Tally
    reject: object

    def unseen(self, markers: Mapping[str, int]) -> list[str]:
        """The events that it waits for, and that are not among the stream's `markers`."""
        if not isinstance(self.segmentation, Epochs):
            return []
        seen = {*markers, *self._matched, ANY_MARKER}
        return [label for label in self.segmentation.spans if label not in seen]

    @property
    def _matched(self) -> set[str]:
        return self.segmenter.matched if isinstance(self.segmenter, EpochSegmenter) else set()

    def unmatched(self, markers: Mapping[str, int], ended: bool) -> str | None:
        """Name the events that have not come, once other markers have repeated without them."""
        if not (unseen := self.unseen(markers)):
            return None
        # A label with a comma or a colon is read as several until one of its epochs has been cut.
        joined = [label for label in markers if re.search("[,:]", label)]
        pieces = {piece.strip() for label in joined for piece in re.split("[,:]", label)}
        if not ended and pieces & {*unseen}:
            return None
        repeated = [label for label, count in markers.items() if count >= _PATIENCE_MARKERS]
        strangers = [label for label in repeated if label not in self._matched]
        # While only one marker repeats, it may be the standard before a rare target.
        likely = len(repeated) > 1 or any(_resembles(a, b) for a in unseen for b in strangers)
        long_run = max(markers.values(), default=0) >= _PATIENCE_SEGMENTS
        if ended or long_run or (strangers and likely):
            return no_events(unseen, markers, ended)
        return None

    def shortage(self, markers: Mapping[str, int], seconds: float, ended: bool) -> str | None:
        """Why there is little or no evidence, if that is so and is not just a slow start."""
        tally = self.tally
        cut = tally.accepted + tally.rejected
        if not cut and isinstance(self.segmentation, Epochs):
            if not ended or self.unseen(markers):
                return None
        elif not ended and (cut < _PATIENCE_SEGMENTS if cut else seconds < _PATIENCE_SECONDS):
            return None
        return explain_shortage(
            self.segmentation,
            usable=tally.accepted + tally.unused,
            accepted=tally.accepted,
            reasons=tally.reasons,
            peaks=tally.peaks,
            markers=markers,
            reject=shown(self.reject),
        )


class Stage(ABC):
    """Turns a stream's events into messages, by way of the segments that its lanes cut."""

    def __init__(self, info: StreamInfo, lanes: Sequence[Lane], notes: Sequence[str] = ()) -> None:
        self.info = info
        self.lanes = lanes
        self.notes = notes

    def push(self, event: Event) -> Iterator[Message]:
        """Take the next event, and yield the messages that it completes."""
        return self._in_order([lane.segmenter.push(event) for lane in self.lanes])

    def finish(self) -> Iterator[Message]:
        """Yield all that is still owed at the end of the stream."""
        return self._in_order([lane.segmenter.finish() for lane in self.lanes])

    def _in_order(self, by_lane: list[list[Segment]]) -> Iterator[Message]:
        """In the order in which one sample at a time would have completed them."""
        found = [(segment, lane) for lane, segments in enumerate(by_lane) for segment in segments]
        for segment, lane in sorted(found, key=lambda pair: pair[0].ready):
            yield from self.take(segment, lane)

    def warm_up(self, lane: int) -> None:
        """Get ready for the segment that the lane is about to cut. It changes no result."""
        self.lanes[lane].segmenter.anticipate()

    def hopeless(self, markers: Mapping[str, int]) -> str | None:
        """If the stream lacked the markers that it cannot do without: which markers it had."""
        for lane in self.lanes:
            if (
                isinstance(lane.segmentation, Epochs)
                and not lane.tally.accepted + lane.tally.rejected
            ):
                return no_events(lane.segmentation.spans, markers)
        return None

    def shortages(self, markers: Mapping[str, int], seconds: float, ended: bool) -> list[str]:
        """Why evidence is short, and which events have not come."""
        found = [lane.shortage(markers, seconds, ended) for lane in self.lanes]
        found += [lane.unmatched(markers, ended) for lane in self.lanes]
        waits = not ended and not markers and any(lane.unseen(markers) for lane in self.lanes)
        if waits and self.info.n_samples is None and seconds >= _PATIENCE_SECONDS:
            found.append(_NO_MARKERS_YET)
        return list(dict.fromkeys(filter(None, found)))

    def bad_channel_notes(self) -> list[str]:
        """Name the channels that were rebuilt or left out in any accepted segment."""
        rebuilt: dict[str, str] = {}
        left_out: dict[str, str] = {}
        for lane in self.lanes:
            if not lane.segmenter.preprocessor.repair.interpolator:
                channels = self.info.channels
                left_out |= {c.name: MARKED for c in channels if c.bad and c.kind in BRAIN_KINDS}
            for name, why in lane.tally.faults.items():
                (rebuilt if name in lane.tally.interpolated else left_out)[name] = why
        notes = {"Rebuilt from other channels": rebuilt, "Left out": left_out}
        return [f"{what} while bad: {named_faults(bad)}." for what, bad in notes.items() if bad]

    @abstractmethod
    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        """Count a segment of `lanes[lane]`, and yield the messages that it gives rise to."""


class VerdictStage(Stage):
    """A stage that can give a verdict at any time."""

    method: str

    @abstractmethod
    def verdict(self, stream_time: float) -> Verdict:
        """As things stand."""

    def evidence(self, lanes: Sequence[Lane]) -> EvidenceCount:
        """The counts of these lanes together."""
        tallies = [lane.tally for lane in lanes]
        reasons, conditions = tallies[0].reasons, tallies[0].conditions
        interpolated = tallies[0].interpolated
        for tally in tallies[1:]:
            interpolated = interpolated + tally.interpolated
            reasons, conditions = reasons + tally.reasons, conditions + tally.conditions
        return EvidenceCount(
            accepted=sum(tally.accepted for tally in tallies),
            rejected=reasons.total(),
            seconds=max(tally.scored_samples for tally in tallies) / self.info.sfreq,
            reasons=dict(reasons),
            conditions=dict(conditions),
            interpolated=dict(interpolated),
            unit="epochs" if isinstance(lanes[0].segmentation, Epochs) else "windows",
        )
