"""The verdict of `--choose`: which candidate is attended, once or from each reset to the next."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Gap, Marker
from neuroverdict.inference.messages import ChoiceResult, Message, Verdict
from neuroverdict.inference.stages.decoder import DecoderStage
from neuroverdict.models.decision.decider import Decision
from neuroverdict.models.decoding.choice import Choice, shown_by
from neuroverdict.models.model import DecoderModel, Model
from neuroverdict.models.tally import no_events
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import ANY_MARKER
from neuroverdict.streaming.segment import Segment

_MOST_RESULTS = 100


class ChoiceStage(DecoderStage):
    """The verdict is the candidate that most likely is the target.

    An epoch is cut at each `reset` too, and is not scored. It comes after the epochs of all
    earlier stimuli, so it tells when a choice is complete.
    """

    def __init__(
        self, front_end: FrontEnd, model: DecoderModel, candidates: Sequence[str], reset: str | None
    ) -> None:
        markers = [*candidates, reset] if reset else candidates
        super().__init__(front_end, model, markers, groups=True)
        self._candidates, self._reset = candidates, reset
        self._resets: deque[int] = deque()
        """The samples of the resets whose choices are not complete yet."""
        self._results: deque[ChoiceResult] = deque(maxlen=_MOST_RESULTS)
        self._begin()
        self._under_way = False

    def _begin(self) -> None:
        assert self._decoder.choice
        self._choice = Choice(self._decoder.choice, self._candidates)
        self._decision = Decision[str](self._model.threshold, NoticeKind.CANDIDATE_CHANGED)
        self._under_way = True

    def observe(self, event: Marker | Gap) -> None:
        """Note where a choice ends."""
        names, wanted = self.front_end.markers, self.feeds[0].segmenter.labels
        if isinstance(event, Marker) and names.name(event, wanted) == self._reset:
            self._resets.append(event.sample)

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Publish a choice that has ended, or add an epoch to the one under way."""
        is_reset = segment.label == self._reset
        # The epoch of a stimulus at the very sample of a reset may come first.
        onset = segment.start - round(segment.first_time * self.info.sfreq)
        if self._resets and (onset >= self._resets[0] if segment.data.size else is_reset):
            self._resets.popleft()
            if self._under_way:
                self.finish()
                yield self.verdict(segment.ready / self.info.sfreq)
        if not is_reset and shown_by(segment.label, self._candidates):
            if not self._under_way:
                self._begin()
            yield from super().take(segment, feed)

    def finish(self) -> None:
        """Keep the result of the choice under way. It stays the verdict until the next begins."""
        if self._reset and self._under_way:
            last = self.verdict(0.0)
            self._results.append(
                ChoiceResult(label=last.label, probability=last.probability, decided=last.decided)
            )
            self._under_way = False

    def missing_markers_error(self) -> Notice | None:
        """A candidate that was never shown is likely to be misspelt."""
        unseen = [label for label in self.feeds[0].unseen if label != self._reset]
        counts = self.front_end.markers.counts
        return no_events(unseen, counts) if unseen else super().missing_markers_error()

    def _follow(self, segment: Segment, scores: list[float]) -> None:
        if scores:
            self._choice.add(segment.label, scores[0])
        self._decision.look(self._choice.leader[0], self._choice.confidence, self._obstacle())

    def _awaited(self) -> Notice:
        """What a decision still needs."""
        if not self._choice.epochs:
            return NoticeKind.NO_EVIDENCE()
        if not self._decision.threshold:
            return NoticeKind.DECODER_NEVER_DECIDES()
        if not self._choice.ready:
            return NoticeKind.TOO_FEW_EPOCHS(self._choice.model.min_epochs)
        if not self._choice.responds:
            return NoticeKind.NO_RESPONSE()
        return NoticeKind.NOT_SURE(self._decision.threshold)

    def verdict(self, stream_time: float) -> Verdict:
        """The leading candidate, and whether the decision for it stands."""
        (leader, sure), obstacle, reason = self._choice.leader, self._obstacle(), None
        if not self._decision.stands(leader, obstacle):
            reason = self._decision.objection(leader, obstacle) or self._awaited()
        if self._choice.epochs:
            odds = math.log(sure / max(1 - sure, 1e-300))
            verdict = self._verdict(stream_time, self._choice.probabilities, odds, leader, reason)
        else:
            verdict = self._verdict(stream_time, {}, None, leader, reason)
        verdict.threshold, verdict.choices = self._decision.threshold, list(self._results)
        return verdict


def check_choose(
    model: Model | None, choose: Sequence[str] | None, reset: str | None, stop_when_decided: bool
) -> None:
    """Refuse, before a device is opened, what a run cannot do with this model."""
    decoder = model.decoder if isinstance(model, DecoderModel) else None
    if choose is None:
        if reset:
            raise InputError(
                "reset begins a new choice. Name the candidates with the option `choose`."
            )
        if decoder and stop_when_decided:
            raise InputError(
                "A decoder decides only with the option `choose`, so `stop_when_decided` would "
                "never stop. Name the candidates with the option `choose`, or use the option "
                "`duration`."
            )
    elif not (decoder and decoder.choice):
        raise InputError(
            "The option `choose` needs a decoder of epochs. Make one with `neuroverdict "
            "train-decoder`, without `--windows` or `--method riemann`, and give it as the model."
        )
    elif len(choose) < 2:
        raise InputError(
            f"The option `choose` takes two or more markers, as in 1,2,3, not {len(choose)}."
        )
    elif ANY_MARKER in choose:
        raise InputError(
            "The option `choose` takes each candidate's own marker, not *. `inspect` lists them."
        )
    elif reset in (*choose, ANY_MARKER):
        raise InputError(f"reset cannot be '{reset}'. It takes a marker that is no candidate.")
