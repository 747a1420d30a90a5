"""From each method's score so far to one prediction. Validation and live runs both come here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.reasons import Reason
from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.fitted_method import FittedMethod, Prediction, Score
from neuroverdict.models.decision.reasons import Cause
from neuroverdict.models.decision.setups import Setup, setup_differences


def member_log_odds(members: Sequence[FittedMethod], scores: Sequence[Score | None]) -> Array:
    """Each member's calibrated log-odds. One that has no evidence yet is neutral."""
    log_odds = np.zeros(len(members))
    for i, (member, score) in enumerate(zip(members, scores, strict=True)):
        if score and score.informative and member.calibration:
            log_odds[i] = member.calibration.log_odds_at(score.value, score.count)
    return log_odds


@dataclass(frozen=True)
class Ensemble:
    """One member, or several, whose score is then a weighted sum of their log-odds."""

    members: Sequence[FittedMethod]
    weights: Array | None = None
    calibration: Calibration | None = None
    threshold: float | None = None
    """The confidence at which it decides. None if it never does."""
    setups: Sequence[Setup] = ()
    """Those on which it was tested. Formats 1 and 2 did not store them."""
    controls_only: int = 0
    """If it was adapted to a lab with controls alone, how many they were."""

    def stream_warnings(self, info: StreamInfo) -> list[list[Reason]]:
        """For each member, how the stream's description differs from the cohort's."""
        differences = setup_differences(self.setups, info)
        other = [Cause.OTHER_SETUP("; ".join(differences))] if differences else []
        if any(setup.reference == info.reference for setup in self.setups):
            return [other] * len(self.members)
        return [member.stream_reasons(info) + other for member in self.members]

    def combine(self, scores: Sequence[Score | None], own: Sequence[Prediction]) -> Prediction:
        """One prediction from the members' scores and their `own` predictions."""
        if self.weights is None or self.calibration is None:
            return own[0]
        combined = Prediction(
            obstacles=[reason for each in own for reason in each.obstacles],
            unfamiliar=[reason for each in own for reason in each.unfamiliar],
            members=own,
        )
        if any(score.count for score in scores if score):
            combined.score, probability = self._weighed(scores)
            if not combined.unfamiliar:
                combined.probability = probability
                combined.estimates = {k: v for each in own for k, v in each.estimates.items()}
        if any(recent := [score and score.recent for score in scores]):
            combined.recent_probability = self._weighed(recent)[1]
        return combined

    def _weighed(self, scores: Sequence[Score | None]) -> tuple[float, float]:
        """The members' joint score, and its probability."""
        assert self.calibration
        assert self.weights is not None
        value = float(self.weights @ member_log_odds(self.members, scores))
        return value, self.calibration.probability(value, sum(s.count for s in scores if s))
