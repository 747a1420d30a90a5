"""A trained model's verdict, after each window or epoch."""

from collections.abc import Iterator, Mapping

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.inference.averages import Averages
from neuroverdict.inference.messages import MemberVerdict, Message, Verdict
from neuroverdict.inference.stages.stage import SegmentFeed, VerdictStage
from neuroverdict.models.decision.decider import Decider
from neuroverdict.models.decision.fitted_method import FittedMethod, ReviewResult, Score
from neuroverdict.models.decision.lab import Review
from neuroverdict.models.evidence import CohortEvidence
from neuroverdict.models.method import RunningScore
from neuroverdict.models.model import CohortModel, standing_notes
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.segment import Segment


class _RunningModel:
    """Keeps one member's score up to date."""

    def __init__(
        self, member: FittedMethod, front_end: FrontEnd, covariates: Mapping[str, float]
    ) -> None:
        method = member.method
        wanted = member.fitted.wanted
        self._evidence = CohortEvidence(method, front_end, wanted, covariates, live=True)
        self.work_ahead = self._evidence.work_ahead
        self._member, self._running = member, RunningScore(method.averaging)
        self.feed = SegmentFeed(self._evidence.segmenter, self._evidence.tally)
        self.averages = None
        if isinstance(method.segmentation, Epochs):
            self.averages = Averages(method.name, method.montage.names, front_end.info.sfreq)
        self._value = 0.0
        self._features: Array = np.empty(0)
        self._review: Review | None = None
        self._reviewed = ReviewResult()

    def take(self, segment: Segment) -> Score:
        """A rejected segment leaves the score as it is, but can show that a channel has failed."""
        evidence = self._evidence
        if evidence.take(segment):
            self._features = evidence.features()
            latest = float(self._member.scorer(self._features[None])[0])
            self._value = self._running.update(evidence.tally.accepted, latest)
        count, channels = evidence.tally.accepted, evidence.channel_state()
        traits = evidence.traits() if count else self._features
        if count and evidence.review() is not self._review:
            self._review = evidence.review()
            self._reviewed = self._member.reviewed(count, self._review)
        return self._member.checked_score(
            count, self._value, self._features, traits, channels, self._reviewed
        )


class ModelStage(VerdictStage):
    """Runs a model that was trained on a cohort. Each of its members has a feed."""

    def __init__(
        self, front_end: FrontEnd, model: CohortModel, covariates: Mapping[str, float]
    ) -> None:
        self.method = model.method
        self._model, self._ensemble = model, model.ensemble
        self._running = [_RunningModel(m, front_end, covariates) for m in self._ensemble.members]
        self._decider = Decider(self._ensemble, self._ensemble.setup_findings(front_end.info))
        super().__init__([running.feed for running in self._running], standing_notes(model))

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        running = self._running[feed]
        self._decider.update(feed, running.take(segment))
        yield self.verdict(segment.ready / self.info.sfreq)
        if running.averages:
            yield running.averages.add(segment)

    def work_ahead(self) -> None:
        for running in self._running:
            running.work_ahead()

    def verdict(self, stream_time: float) -> Verdict:
        classes = self._model.classes
        prediction = self._decider.predict()
        members = [
            MemberVerdict(
                method=member.method.name,
                label=own.label(classes),
                probability=own.probability,
                score=own.score,
                decided=own.decided,
                evidence=self.evidence([feed]),
            )
            for own, member, feed in zip(
                prediction.members, self._ensemble.members, self.feeds, strict=False
            )
        ]
        return self._explained(
            prediction.reason,
            prediction.warnings,
            stream_time=stream_time,
            label=prediction.label(classes),
            positive=classes[1],
            probability=prediction.probability,
            score=prediction.score,
            estimates=dict(prediction.estimates),
            members=members,
            simulated=self._model.simulated or self.info.simulated,
            threshold=self._ensemble.threshold,
        )
