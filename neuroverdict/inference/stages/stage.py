"""The protocol of a stage, and what the stages that cut segments have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from neuroverdict.base.stream import Event, StreamInfo
from neuroverdict.inference.messages import EvidenceCount, Message, Verdict
from neuroverdict.models.settings import shown
from neuroverdict.models.tally import OTHER, Tally, explain_shortage, no_events
from neuroverdict.streaming.epochs import ANY_MARKER, Epochs
from neuroverdict.streaming.segment import Segment, Segmenter
from neuroverdict.streaming.windows import Windows

# Before this much has happened, a shortage of evidence may be a slow start.
_PATIENCE_SEGMENTS = 10
_PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Lane:
    """One cutter, and the count of what it cut."""

    segmentation: Windows | Epochs
    segmenter: Segmenter
    tally: Tally
    reject: object

    def unseen(self, markers: Mapping[str, int]) -> list[str]:
        """The events that it waits for, and that are not among the stream's `markers`."""
        if not isinstance(self.segmentation, Epochs) or OTHER in markers:
            return []
        return [label for label in self.segmentation.spans if label not in (*markers, ANY_MARKER)]

    def shortage(self, markers: Mapping[str, int], seconds: float, ended: bool) -> str | None:
        tally = self.tally
        cut = tally.accepted + tally.rejected
        if not ended and (cut < _PATIENCE_SEGMENTS if cut else seconds < _PATIENCE_SECONDS):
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
    def __init__(self, info: StreamInfo, lanes: Sequence[Lane], notes: Sequence[str] = ()) -> None:
        self.info = info
        self.lanes = lanes
        self.notes = notes

    def push(self, event: Event) -> Iterator[Message]:
        return self._in_order([lane.segmenter.push(event) for lane in self.lanes])

    def finish(self) -> Iterator[Message]:
        return self._in_order([lane.segmenter.finish() for lane in self.lanes])

    def _in_order(self, by_lane: list[list[Segment]]) -> Iterator[Message]:
        """In the order in which one sample at a time would have completed them."""
        found = [(segment, lane) for lane, segments in enumerate(by_lane) for segment in segments]
        for segment, lane in sorted(found, key=lambda pair: pair[0].ready):
            yield from self.take(segment, lane)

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
        if ended or seconds >= _PATIENCE_SECONDS:
            unseen = (lane.unseen(markers) for lane in self.lanes)
            found += [no_events(labels, markers) for labels in unseen if labels]
        return list(dict.fromkeys(filter(None, found)))

    @abstractmethod
    def take(self, segment: Segment, lane: int) -> Iterator[Message]: ...


class VerdictStage(Stage):
    method: str

    @abstractmethod
    def verdict(self, stream_time: float) -> Verdict:
        """As things stand."""

    def evidence(self, lanes: Sequence[Lane]) -> EvidenceCount:
        tallies = [lane.tally for lane in lanes]
        reasons, conditions = tallies[0].reasons, tallies[0].conditions
        for tally in tallies[1:]:
            reasons, conditions = reasons + tally.reasons, conditions + tally.conditions
        return EvidenceCount(
            accepted=sum(tally.accepted for tally in tallies),
            rejected=reasons.total(),
            seconds=max(tally.scored_samples for tally in tallies) / self.info.sfreq,
            reasons=dict(reasons),
            conditions=dict(conditions),
        )
