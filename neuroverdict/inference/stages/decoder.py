"""A decoder's `trial` message and verdict, after each epoch or window."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from msgspec import Struct

from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Array, is_stimulus
from neuroverdict.inference.averages import Averages
from neuroverdict.inference.messages import Message, Trial, Verdict
from neuroverdict.inference.stages.stage import SegmentFeed, VerdictStage
from neuroverdict.models.decision.findings import withholding
from neuroverdict.models.decision.out_of_distribution import signal_traits
from neuroverdict.models.decision.setups import SetupCheck
from neuroverdict.models.decoding.decoder import DECODER, MEMORY_SECONDS, trial_evidence
from neuroverdict.models.model import DecoderModel, standing_notes
from neuroverdict.models.settings import Seconds
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.segment import Rejection, Segment

_RECENT_TRIALS = 6
"""The signal is compared with the training data over this many trials."""
_REFUSED = Rejection("unlike the training data")


class DecoderSettings(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """What a run may change of a decoder."""

    memory: Seconds = MEMORY_SECONDS
    """The seconds of signal that the verdict on a state follows."""
    reset: str | None = None
    """With `choose`, the marker that ends one choice and begins the next."""


def likeliest(probabilities: Mapping[str, float]) -> str | None:
    """The name with the highest probability, if there is any."""
    return max(probabilities, key=probabilities.__getitem__, default=None)


class DecoderStage(VerdictStage):
    """Scores each trial. Subclasses say what the verdict makes of the scores."""

    method = DECODER

    def __init__(
        self,
        front_end: FrontEnd,
        model: DecoderModel,
        markers: Sequence[str],
        groups: bool = False,
    ) -> None:
        info = front_end.info
        self._model, self._decoder, self._markers = model, model.decoder, markers
        first = model.decoder.members[0]
        self._evidence = evidence = trial_evidence(
            first.method, markers, front_end, live=True, groups=groups
        )
        super().__init__([SegmentFeed(evidence.segmenter, evidence.tally)], standing_notes(model))
        self._on_setup = SetupCheck(first.method.montage).findings(info)
        self._unfamiliar = withholding("label", self._on_setup)
        self._traits: deque[Array] = deque(maxlen=_RECENT_TRIALS)
        self._averages = Averages(DECODER, first.method.montage.names, info.sfreq)

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Publish the trial, the verdict and, for an evoked response, its average."""
        time, scores = segment.ready / self.info.sfreq, self._score(segment)
        known = self._probabilities(scores) if scores else {}
        refused = segment.rejection == _REFUSED
        yield Trial(
            stream_time=time,
            method=DECODER,
            marker=segment.label if self._markers else None,
            label=likeliest(known),
            probabilities=known,
            reason=str(NoticeKind.UNFAMILIAR("")).strip() if refused else segment.reason,
        )
        self._follow(segment, scores)
        yield self.verdict(time)
        if self._decoder.choice:
            yield self._averages.add(segment)

    def _score(self, segment: Segment) -> list[float]:
        """Each member's score, or none for a trial that is rejected or unfamiliar."""
        if not segment.rejection:
            self._compare(segment)
        elif self._traits:
            # Drop the oldest traits on rejection, so that the check stays recent.
            self._traits.popleft()
        if not self._evidence.take(segment):
            return []
        row = self._evidence.features()[None]
        return [float(m.scorer(row[:, m.fitted.wanted])[0]) for m in self._decoder.members]

    def _compare(self, segment: Segment) -> None:
        """Reject the segment if the recent signal is unlike the training data."""
        if check := self._decoder.members[0].distribution:
            self._traits.append(signal_traits(segment.data, self._evidence.segmenter.sfreq))
            recent = np.add.reduce(self._traits) / len(self._traits)
            found = check.findings(1, recent, np.empty(0))
            self._unfamiliar = withholding("label", self._on_setup + found)
        if self._unfamiliar:
            segment.rejection = _REFUSED

    def _probabilities(self, scores: Sequence[float], count: int = 1) -> dict[str, float]:
        found = self._decoder.probabilities(scores, count)
        return dict(zip(self._decoder.classes, found, strict=True))

    @abstractmethod
    def _follow(self, segment: Segment, scores: list[float]) -> None:
        """Take a trial's scores, of which a rejected one has none."""

    def _warnings(self) -> list[Notice]:
        state = self._evidence.channel_state()
        return self._unfamiliar + self._decoder.members[0].channel_use.obstacles(state)

    def _obstacle(self) -> Notice | None:
        """The first thing that forbids a decision."""
        if self._unfamiliar:
            return NoticeKind.UNFAMILIAR(self._unfamiliar[0])
        return next(iter(self._warnings()), None)

    def _verdict(
        self,
        stream_time: float,
        probabilities: dict[str, float],
        score: float | None,
        positive: str,
        reason: Notice | None,
    ) -> Verdict:
        """It is decided if there is no `reason`."""
        shown = {} if self._unfamiliar else probabilities
        return self._explained(
            reason,
            self._warnings(),
            stream_time=stream_time,
            label=likeliest(shown),
            positive=positive,
            probability=shown.get(positive),
            score=score,
            simulated=self._model.simulated or self.info.simulated,
            probabilities=shown,
        )


class RecentStage(DecoderStage):
    """The verdict follows the windows of the last `memory` seconds, or else the latest epoch."""

    def __init__(self, front_end: FrontEnd, model: DecoderModel, memory: float) -> None:
        super().__init__(front_end, model, model.decoder.markers)
        self._memory = round(memory * self.info.sfreq)
        self._recent: deque[tuple[int, list[float]]] = deque(maxlen=1 if self._markers else None)
        epoch = NoticeKind.ONE_EPOCH if self._decoder.choice else NoticeKind.ONE_CUE
        self._reason = epoch() if self._markers else NoticeKind.STATE()

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Pass over the responses and remarks that `rest` would otherwise take in."""
        if not self._markers or segment.label in self._markers or is_stimulus(segment.label):
            yield from super().take(segment, feed)

    def _follow(self, segment: Segment, scores: list[float]) -> None:
        oldest = min(segment.stop - self._memory - 1, segment.start)
        while not self._markers and self._recent and self._recent[0][0] < oldest:
            self._recent.popleft()
        if scores:
            self._recent.append((segment.start, scores))

    def verdict(self, stream_time: float) -> Verdict:
        """From the mean score of the recent trials."""
        positive, obstacle = self._decoder.classes[0], self._obstacle()
        if not self._recent:
            lack = (
                NoticeKind.ALL_REJECTED if self._evidence.tally.accepted else NoticeKind.NO_EVIDENCE
            )
            return self._verdict(stream_time, {}, None, positive, obstacle or lack())
        means = np.mean([scores for _, scores in self._recent], axis=0).tolist()
        known = self._probabilities(means, len(self._recent))
        return self._verdict(stream_time, known, means[0], positive, obstacle or self._reason)
