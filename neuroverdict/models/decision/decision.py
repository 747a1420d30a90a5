"""The state machine that makes, keeps and withdraws a decision, for models and `--choose` alike."""

from typing import Generic, TypeVar

from neuroverdict.models.decision.reasons import Cause, Reason

T = TypeVar("T")


class Decision(Generic[T]):
    """A decision for one class or candidate. It stands while that one leads on sound signal.

    The state changes only in `look`. So a run, and a validation that sees only the looks and the
    end, reach the same state. An `obstacle` is whatever forbids a decision at that moment.
    """

    def __init__(self, threshold: float | None, changed: Cause = Cause.CLASS_CHANGED) -> None:
        self.threshold, self._changed = threshold, changed
        self.chosen: T | None = None
        self._withdrawn: Reason | None = None

    def look(self, leader: T | None, confidence: float | None, obstacle: Reason | None) -> None:
        """Withdraw a decision that no longer holds, and make one if `confidence` suffices.

        Give no confidence where there is too little or too much evidence for a new decision.
        """
        if self.chosen is not None and (cause := self._against(leader, obstacle)):
            self.chosen, self._withdrawn = None, cause
        if self.threshold and confidence and confidence >= self.threshold and not obstacle:
            self.chosen, self._withdrawn = leader, None

    def stands(self, leader: T | None, obstacle: Reason | None) -> bool:
        """Whether the verdict is decided now, which may be between two looks."""
        return self.chosen is not None and not self._against(leader, obstacle)

    def objection(self, leader: T | None, obstacle: Reason | None) -> Reason | None:
        """The withdrawal or obstacle to report. None if it stands, or only awaits evidence."""
        if self.chosen is None and not self._withdrawn:
            return obstacle
        cause = obstacle or self._withdrawn or self._against(leader, None)
        return cause and Cause.WITHDRAWN(cause)

    def _against(self, leader: T | None, obstacle: Reason | None) -> Reason | None:
        return obstacle or (None if leader == self.chosen else self._changed())
