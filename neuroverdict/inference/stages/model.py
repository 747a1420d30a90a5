"""A trained model's verdict, after each window or epoch."""

from collections.abc import Iterator, Mapping

from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.messages import MemberVerdict, Message, Verdict
from neuroverdict.inference.stages.averages import Averages
from neuroverdict.inference.stages.stage import Lane, VerdictStage
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.judging import Member, Reading
from neuroverdict.models.model import Model, standing_notes
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.ocular import Submit
from neuroverdict.streaming.segment import Segment


class _Reader:
    """Keeps one member's reading up to date."""

    def __init__(
        self, member: Member, info: StreamInfo, covariates: Mapping[str, float], submit: Submit
    ) -> None:
        method = member.method
        self._evidence = Evidence(method, info, member.fitted.wanted, covariates, submit)
        self._scorer, self._banking, self._closed_sum = member.scorer, method.banking, 0.0
        self.lane = Lane(
            method.cutting, self._evidence.cutter, self._evidence.tally, method.settings.reject
        )
        self.averages = None
        if isinstance(method.cutting, Epochs):
            self.averages = Averages(method.name, method.montage.names, info.sfreq)
        self.reading: Reading | None = None

    def take(self, segment: Segment) -> None:
        if not self._evidence.take(segment):
            return
        count, features = self._evidence.tally.accepted, self._evidence.features()
        score = float(self._scorer(features[None])[0])
        if self._banking.closed(count) > self._banking.closed(count - 1):
            self._closed_sum += score
        pooled = self._banking.pool(count, score, self._closed_sum)
        self.reading = Reading(count, pooled, features, self._evidence.traits())


class ModelStage(VerdictStage):
    def __init__(
        self, model: Model, info: StreamInfo, covariates: Mapping[str, float], submit: Submit
    ) -> None:
        self.method = model.method
        self._model, self._panel = model, model._panel
        self._readers = [_Reader(m, info, covariates, submit) for m in self._panel.members]
        self._foreign = self._panel.foreign(info)
        super().__init__(info, [reader.lane for reader in self._readers], standing_notes(model))

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        reader = self._readers[lane]
        reader.take(segment)
        yield self.verdict(segment.ready / self.info.sfreq)
        if reader.averages:
            yield reader.averages.add(segment)

    def verdict(self, stream_time: float) -> Verdict:
        classes = self._model.classes
        judgement = self._panel.judge([reader.reading for reader in self._readers], self._foreign)
        members = [
            MemberVerdict(
                method=member.method.name,
                label=own.label(classes),
                probability=own.probability,
                score=own.score,
                decided=own.decided,
                evidence=self.evidence([lane]),
            )
            for own, member, lane in zip(
                judgement.members, self._panel.members, self.lanes, strict=False
            )
        ]
        return Verdict(
            stream_time=stream_time,
            method=self.method,
            label=judgement.label(classes),
            positive=classes[1],
            probability=judgement.probability,
            score=judgement.score,
            decided=judgement.decided,
            evidence=self.evidence(self.lanes),
            estimates=dict(judgement.estimates),
            members=members,
            warnings=list(judgement.doubts),
            simulated=self._model.simulated or self.info.simulated,
        )
