"""From each method's score so far to one prediction. Validation and live runs both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.findings import Finding, withholding
from neuroverdict.models.decision.fitted_method import FittedMethod, Score
from neuroverdict.models.decision.setups import Setup, SetupCheck


@dataclass(slots=True)
class Prediction:
    """A verdict without its counts. A `Decider` fills in `decided` and `reason`."""

    score: float | None = None
    probability: float | None = None
    decided: bool = False
    findings: Sequence[Finding] = ()
    estimates: Mapping[str, float] = field(default_factory=dict)
    members: Sequence["Prediction"] = ()
    reason: Notice | None = None
    recent_probability: float = 0.5

    @property
    def unfamiliar(self) -> list[Notice]:
        """How the input is unlike the cohort. It then has no label."""
        return withholding("label", self.findings) if self.findings else []

    @property
    def obstacle(self) -> Notice | None:
        """The first thing that forbids a decision."""
        if unfamiliar := self.unfamiliar:
            return NoticeKind.UNFAMILIAR(unfamiliar[0])
        return self.findings[0].reason if self.findings else None

    @property
    def warnings(self) -> list[Notice]:
        """All that forbids a decision, and that more signal alone would not mend."""
        found = self.unfamiliar + withholding("decision", self.findings)
        return [reason for reason in found if not NoticeKind.NOT_YET_RECOGNISED.matches(reason)]

    @property
    def side(self) -> int | None:
        """1 if the positive class leads, 0 if the other does, and None if there is no verdict."""
        if self.score is None or self.unfamiliar:
            return None
        if self.probability is None or self.probability == 0.5:
            return int(self.score > 0)
        return int(self.probability > 0.5)

    def label(self, classes: Sequence[str]) -> str | None:
        """The leading class, from (negative, positive)."""
        side = self.side
        return None if side is None else classes[side]


def member_prediction(
    member: FittedMethod, score: Score, on_setup: Sequence[Finding]
) -> Prediction:
    """Calibrate a score, unless the input is unlike the training cohort."""
    value = score.value if score.informative else None
    prediction = Prediction(value, findings=[*on_setup, *score.findings])
    if prediction.unfamiliar:
        return prediction
    prediction.estimates = score.estimates
    if member.calibration and score.count:
        known = member.calibration.probability(score.value, score.count)
        prediction.probability = known if score.informative else 0.5
        if last := score.recent:
            prediction.recent_probability = member.calibration.probability(last.value, last.count)
    return prediction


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
    """Those on which it was tested, as far as they are known."""
    advice: tuple[str, ...] = ()
    """If training found that it must never decide: the warnings that say why."""
    n_local: int = 0
    """The people of another lab with whom it was adapted."""
    controls_only: int = 0
    """If it was adapted to a lab with controls alone, how many they were."""

    def setup_findings(self, info: StreamInfo) -> list[list[Finding]]:
        """For each member, how the stream's description differs from the cohort's."""
        return [SetupCheck(m.method.montage, self.setups).findings(info) for m in self.members]

    def combine(self, scores: Sequence[Score | None], own: Sequence[Prediction]) -> Prediction:
        """One prediction from the members' scores and their `own` predictions."""
        if self.weights is None or self.calibration is None:
            return own[0]
        combined = Prediction(findings=[f for each in own for f in each.findings], members=own)
        if any(score.count for score in scores if score):
            combined.score, probability = self._weighed(scores)
            if not combined.unfamiliar:
                combined.probability = probability
                combined.estimates = {k: v for each in own for k, v in each.estimates.items()}
        recent = [score and score.recent for score in scores]
        if any(recent):
            combined.recent_probability = self._weighed(recent)[1]
        return combined

    def _weighed(self, scores: Sequence[Score | None]) -> tuple[float, float]:
        """The members' joint score, and its probability."""
        assert self.calibration
        assert self.weights is not None
        value = float(self.weights @ member_log_odds(self.members, scores))
        return value, self.calibration.probability(value, sum(s.count for s in scores if s))
