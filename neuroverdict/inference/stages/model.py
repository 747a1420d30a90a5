"""A trained model's verdict, after each window or epoch."""

from collections.abc import Iterator, Mapping

from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.messages import MemberVerdict, Message, Verdict
from neuroverdict.inference.stages.averages import Averages
from neuroverdict.inference.stages.stage import Lane, VerdictStage
from neuroverdict.models.averaging import RunningScore
from neuroverdict.models.decision.ensemble import BaseModel, Score
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.model import Model, ensemble_of, standing_notes
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.ocular import Submit
from neuroverdict.streaming.segment import Segment


class _RunningModel:
    """Keeps one base model's score up to date."""

    def __init__(
        self,
        base_model: BaseModel,
        info: StreamInfo,
        covariates: Mapping[str, float],
        submit: Submit,
    ) -> None:
        method = base_model.method
        self._evidence = Evidence(method, info, base_model.fitted.wanted, covariates, submit)
        self._scorer, self._running = base_model.scorer, RunningScore(method.averaging)
        self.lane = Lane(
            method.segmentation,
            self._evidence.segmenter,
            self._evidence.tally,
            method.settings.reject,
        )
        self.averages = None
        if isinstance(method.segmentation, Epochs):
            self.averages = Averages(method.name, method.montage.names, info.sfreq)
        self.score: Score | None = None

    def take(self, segment: Segment) -> None:
        if not self._evidence.take(segment):
            return
        count, features = self._evidence.tally.accepted, self._evidence.features()
        value = self._running.update(count, float(self._scorer(features[None])[0]))
        self.score = Score(count, value, features, self._evidence.traits())


class ModelStage(VerdictStage):
    def __init__(
        self, model: Model, info: StreamInfo, covariates: Mapping[str, float], submit: Submit
    ) -> None:
        self.method = model.method
        self._model, self._ensemble = model, ensemble_of(model)
        self._running = [
            _RunningModel(m, info, covariates, submit) for m in self._ensemble.base_models
        ]
        self._stream_warnings = self._ensemble.stream_warnings(info)
        super().__init__(info, [running.lane for running in self._running], standing_notes(model))

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        running = self._running[lane]
        running.take(segment)
        yield self.verdict(segment.ready / self.info.sfreq)
        if running.averages:
            yield running.averages.add(segment)

    def verdict(self, stream_time: float) -> Verdict:
        classes = self._model.classes
        prediction = self._ensemble.predict(
            [running.score for running in self._running], self._stream_warnings
        )
        members = [
            MemberVerdict(
                method=base_model.method.name,
                label=own.label(classes),
                probability=own.probability,
                score=own.score,
                decided=own.decided,
                evidence=self.evidence([lane]),
            )
            for own, base_model, lane in zip(
                prediction.members, self._ensemble.base_models, self.lanes, strict=False
            )
        ]
        return Verdict(
            stream_time=stream_time,
            method=self.method,
            label=prediction.label(classes),
            positive=classes[1],
            probability=prediction.probability,
            score=prediction.score,
            decided=prediction.decided,
            evidence=self.evidence(self.lanes),
            estimates=dict(prediction.estimates),
            members=members,
            warnings=list(prediction.warnings),
            simulated=self._model.simulated or self.info.simulated,
        )
