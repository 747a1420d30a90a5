"""Makes, keeps and withdraws a decision, at the looks that training has tested."""

import math
from collections.abc import Sequence
from typing import Generic, TypeVar

from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.models.decision.ensemble import Ensemble, Prediction, member_prediction
from neuroverdict.models.decision.findings import Finding
from neuroverdict.models.decision.fitted_method import FittedMethod, Score
from neuroverdict.models.decision.stopping import is_level, next_level
from neuroverdict.streaming.windows import Windows

T = TypeVar("T")
NEVER_DECIDES = str(NoticeKind.NEVER_DECIDES())
_CONTRADICTS = 0.6
"""The probability that the latest signal must give the other class to forbid a decision."""


class Decision(Generic[T]):
    """A decision for one class or candidate. It stands while that one leads on sound signal.

    The state changes only in `look`. So a run, and a validation that sees only the looks and the
    end, reach the same state. An `obstacle` is whatever forbids a decision at that moment.
    """

    def __init__(
        self, threshold: float | None, changed: NoticeKind = NoticeKind.CLASS_CHANGED
    ) -> None:
        self.threshold, self._changed = threshold, changed
        self.chosen: T | None = None
        self._withdrawn: Notice | None = None

    def look(self, leader: T | None, confidence: float | None, obstacle: Notice | None) -> None:
        """Withdraw a decision that no longer holds, and make one if `confidence` suffices.

        Give no confidence where there is too little or too much evidence for a new decision.
        """
        if self.chosen is not None and (cause := self._against(leader, obstacle)):
            self.chosen, self._withdrawn = None, cause
        if self.threshold and confidence and confidence >= self.threshold and not obstacle:
            self.chosen, self._withdrawn = leader, None

    def stands(self, leader: T | None, obstacle: Notice | None) -> bool:
        """Whether the verdict is decided now, which may be between two looks."""
        return self.chosen is not None and not self._against(leader, obstacle)

    def objection(self, leader: T | None, obstacle: Notice | None) -> Notice | None:
        """The withdrawal or obstacle to report. None if it stands, or only awaits evidence."""
        if self.chosen is None and not self._withdrawn:
            return obstacle
        cause = obstacle or self._withdrawn or self._against(leader, None)
        return cause and NoticeKind.WITHDRAWN(cause)

    def _against(self, leader: T | None, obstacle: Notice | None) -> Notice | None:
        return obstacle or (None if leader == self.chosen else self._changed())


class _TestedLooks:
    """The decision of one member or of several, within the first and last look of each."""

    def __init__(
        self, threshold: float | None, members: Sequence[FittedMethod], controls_only: int = 0
    ) -> None:
        self._never = (
            NoticeKind.CONTROLS_ONLY(controls_only) if controls_only else NoticeKind.NEVER_DECIDES()
        )
        self._decision, self._members = Decision[int](threshold), members
        self._firsts = [model.decision_range.first for model in members]
        self._lasts = [model.decision_range.last for model in members]
        self._extended = self._exhausted = False
        self.chances: list[float] = []
        """The probability at each look at which a decision was allowed."""

    def look(self, prediction: Prediction, counts: Sequence[int]) -> None:
        probability, obstacle = prediction.probability, self._obstacle(prediction)
        left = [last - count for last, count in zip(self._lasts, counts, strict=True)]
        self._exhausted |= min(left) < 0
        too_early = any(count < first for count, first in zip(counts, self._firsts, strict=True))
        confidence = None
        if probability is not None and not (obstacle or too_early or self._exhausted):
            self.chances.append(probability)
            confidence = max(probability, 1 - probability)
            self._exhausted = max(left) == 0
        elif obstacle and min(left) == 0 and not self._extended:
            # If a fault prevents the last chance to decide, the run gets one more.
            self._lasts, self._extended = [next_level(last + 1) for last in self._lasts], True
        self._decision.look(prediction.side, confidence, obstacle)

    def apply(self, prediction: Prediction, counts: Sequence[int]) -> None:
        state = prediction.side, self._obstacle(prediction)
        prediction.reason = None
        if not self._decision.stands(*state):
            prediction.reason = self._decision.objection(*state) or self._waiting(counts)
        elif not self._is_sure(prediction.probability):
            prediction.reason = NoticeKind.WITHDRAWN(NoticeKind.NOT_SURE(self._decision.threshold))
        prediction.decided = prediction.reason is None

    def _is_sure(self, probability: float | None) -> bool:
        threshold = self._decision.threshold
        return bool(threshold and probability and max(probability, 1 - probability) >= threshold)

    def _obstacle(self, prediction: Prediction) -> Notice | None:
        """Someone who lies between the classes leans to both in turn, which is no contradiction."""
        recent = prediction.recent_probability
        against = 1 - recent if prediction.side else recent
        if against >= _CONTRADICTS and self._is_sure(prediction.probability):
            return prediction.obstacle or NoticeKind.CONTRADICTED()
        return prediction.obstacle

    def _waiting(self, counts: Sequence[int]) -> Notice:
        threshold = self._decision.threshold
        if not any(counts):
            return NoticeKind.NO_EVIDENCE()
        if threshold is None:
            return self._never
        if self._exhausted:
            return NoticeKind.TOO_LATE(threshold)
        count, model = min(
            zip(counts, self._members, strict=True), key=lambda p: p[0] / p[1].decision_range.first
        )
        segments, more = model.method.segmentation, next_level(count + 1) - count
        unit = "windows" if isinstance(segments, Windows) else "epochs"
        if count < model.decision_range.first:
            return NoticeKind.TOO_EARLY(model.decision_range.first, unit)
        if len(counts) > 1:
            return NoticeKind.NOT_SURE(threshold)
        wait = f"{more} more clean {'epochs' if more > 1 else 'epoch'}"
        if isinstance(segments, Windows):
            seconds = math.ceil(more * segments.seconds * (1 - segments.overlap))
            wait = f"{seconds} s more of clean signal"
        return NoticeKind.NEXT_LOOK(NoticeKind.NOT_SURE(threshold), wait)


class Decider:
    """The prediction of an ensemble, and of each of its members, as their scores change."""

    def __init__(self, ensemble: Ensemble, on_setup: Sequence[Sequence[Finding]] = ()) -> None:
        self._ensemble, models = ensemble, ensemble.members
        self._on_setup = on_setup or [()] * len(models)
        self._scores: list[Score | None] = [None] * len(models)
        self._own = [Prediction(findings=found) for found in self._on_setup]
        self._scores_at_look, self._own_at_look = self._scores.copy(), self._own.copy()
        self._decision = _TestedLooks(ensemble.threshold, models, ensemble.controls_only)
        combined = ensemble.weights is not None
        self._own_decisions = [_TestedLooks(m.threshold, [m]) for m in models] if combined else []

    @property
    def chances(self) -> list[float]:
        """The probability at each look so far at which a decision was allowed."""
        return self._decision.chances

    def update(self, index: int, score: Score) -> None:
        """Take the latest score of one member. No count in `LEVELS` may be skipped."""
        earlier = self._scores_at_look[index]
        own = member_prediction(self._ensemble.members[index], score, self._on_setup[index])
        self._scores[index], self._own[index] = score, own
        if is_level(score.count) and not (earlier and earlier.count == score.count):
            self._scores_at_look[index], self._own_at_look[index] = score, own
            seen = self._ensemble.combine(self._scores_at_look, self._own_at_look)
            self._decision.look(seen, _counts(self._scores_at_look))
            if self._own_decisions:
                self._own_decisions[index].look(own, [score.count])

    def predict(self) -> Prediction:
        """The prediction as things stand, with `decided` and `reason` filled in."""
        counts = _counts(self._scores)
        for decision, own, count in zip(self._own_decisions, self._own, counts, strict=False):
            decision.apply(own, [count])
        prediction = self._ensemble.combine(self._scores, tuple(self._own))
        self._decision.apply(prediction, counts)
        return prediction


def _counts(scores: Sequence[Score | None]) -> list[int]:
    return [score.count if score else 0 for score in scores]
