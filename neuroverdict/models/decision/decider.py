"""Follows one recording's scores, and makes, keeps or withdraws its decision."""

from collections.abc import Sequence

from neuroverdict.models.decision.ensemble import BaseModel, Ensemble, Prediction, Score
from neuroverdict.models.decision.stopping import is_level, next_level
from neuroverdict.streaming.windows import Windows

UNFAMILIAR = "The input is unlike the data that the model was trained on."
NO_EVIDENCE = "No window or epoch has been accepted."
NEVER_DECIDES = "This model never decides."
WITHDRAWN = "The decision was withdrawn."


class _Decision:
    """The state of one model's decision. It changes only at a look.

    So a run and a validation, which sees only the looks and the end, reach the same state.
    """

    def __init__(self, threshold: float | None, base_models: Sequence[BaseModel]) -> None:
        self._threshold, self._base_models = threshold, base_models
        self._side: int | None = None
        self._withdrawn: str | None = None
        self._exhausted = False
        self.chances: list[float] = []
        """The probability at each look at which a decision was allowed."""

    def look(self, prediction: Prediction, counts: Sequence[int]) -> None:
        if self._side is not None and (cause := self._against(prediction)):
            self._side, self._withdrawn = None, cause
        probability, looks = prediction.probability, [m.looks for m in self._base_models]
        too_early = any(count < own.first for count, own in zip(counts, looks, strict=True))
        if probability is None or prediction.warnings or too_early or self._exhausted:
            return
        self.chances.append(probability)
        self._exhausted = all(
            own.last and n >= own.last for n, own in zip(counts, looks, strict=True)
        )
        if self._threshold and max(probability, 1 - probability) >= self._threshold:
            self._side, self._withdrawn = prediction.side, None

    def _against(self, prediction: Prediction) -> str | None:
        if prediction.unfamiliar:
            return f"{UNFAMILIAR} {prediction.unfamiliar[0]}"
        if prediction.warnings:
            return prediction.warnings[0]
        return None if prediction.side == self._side else "The leading class changed."

    def apply(self, prediction: Prediction, counts: Sequence[int]) -> None:
        cause = self._withdrawn if self._side is None else self._against(prediction)
        prediction.decided = self._side is not None and not cause
        if prediction.decided:
            prediction.reason = None
        elif self._side is not None or (cause and not prediction.warnings):
            prediction.reason = f"{WITHDRAWN} {cause}"
        elif prediction.warnings:
            prediction.reason = f"{WITHDRAWN} " * bool(cause) + str(self._against(prediction))
        else:
            prediction.reason = self._waiting(counts)

    def _waiting(self, counts: Sequence[int]) -> str:
        if not any(counts):
            return NO_EVIDENCE
        if self._threshold is None:
            return NEVER_DECIDES
        if self._exhausted:
            return (
                f"The probability did not reach {self._threshold:.0%} within the length of the "
                "training recordings, and a later decision would be untested."
            )
        count, model = min(
            zip(counts, self._base_models, strict=True), key=lambda p: p[0] / p[1].looks.first
        )
        unit = "windows" if isinstance(model.method.segmentation, Windows) else "epochs"
        if count < model.looks.first:
            return f"A decision needs at least {model.looks.first} {unit}."
        needed = f"A decision needs a probability of {self._threshold:.0%}"
        if len(counts) > 1:
            return f"{needed} at one of the amounts of evidence that training has tested."
        return f"{needed} at {next_level(count + 1)} {unit}, the next amount that was tested."


class Decider:
    """The prediction of an ensemble, and of each of its base models, as their scores change."""

    def __init__(self, ensemble: Ensemble, stream_warnings: Sequence[Sequence[str]] = ()) -> None:
        self._ensemble, models = ensemble, ensemble.base_models
        self._stream_warnings = stream_warnings or [()] * len(models)
        self._scores: list[Score | None] = [None] * len(models)
        self._own = [m.predict(None, w) for m, w in zip(models, self._stream_warnings, strict=True)]
        self._scores_at_look, self._own_at_look = self._scores.copy(), self._own.copy()
        self._decision = _Decision(ensemble.threshold, models)
        combined = ensemble.weights is not None
        self._members = [_Decision(m.threshold, [m]) for m in models] if combined else []

    @property
    def chances(self) -> list[float]:
        """The probability at each look so far at which a decision was allowed."""
        return self._decision.chances

    def update(self, index: int, score: Score) -> None:
        """Take the latest score of one base model. No count in `LEVELS` may be skipped."""
        own = self._ensemble.base_models[index].predict(score, self._stream_warnings[index])
        self._scores[index], self._own[index] = score, own
        earlier = self._scores_at_look[index]
        if is_level(score.count) and not (earlier and earlier.count == score.count):
            self._scores_at_look[index], self._own_at_look[index] = score, own
            seen = self._ensemble.combine(self._scores_at_look, self._own_at_look)
            self._decision.look(seen, _counts(self._scores_at_look))
            if self._members:
                self._members[index].look(own, [score.count])

    def predict(self) -> Prediction:
        """The prediction as things stand, with `decided` and `reason` filled in."""
        counts = _counts(self._scores)
        for decision, own, count in zip(self._members, self._own, counts, strict=False):
            decision.apply(own, [count])
        prediction = self._ensemble.combine(self._scores, tuple(self._own))
        self._decision.apply(prediction, counts)
        return prediction


def _counts(scores: Sequence[Score | None]) -> list[int]:
    return [score.count if score else 0 for score in scores]
