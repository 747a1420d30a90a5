"""From each method's score so far to one prediction. Validation and live runs both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.models.adapted import unwrapped
from neuroverdict.models.decision.bad_channels import ChannelUse
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.lab import LabCheck
from neuroverdict.models.decision.out_of_distribution import DistributionCheck
from neuroverdict.models.decision.reasons import Cause, Reason
from neuroverdict.models.decision.setups import Setup, setup_differences
from neuroverdict.models.decision.stopping import DecisionRange
from neuroverdict.models.method import Fitted, Method, Scorer
from neuroverdict.models.montage import MIDLINE
from neuroverdict.models.review import Review, block_size

_FOREIGN = (Cause.NO_HEAD, Cause.OTHER_LAB)
"""These withhold the label. Any other finding on the lab withholds only the decision."""
_EXPLANATIONS = (Cause.COMMON_POWER, Cause.MEAN_FREQUENCY)
"""Mains hum can cause these. Where a signature is checked, they only explain what that finds."""


@dataclass(frozen=True, slots=True)
class Score:
    """A member's score after `count` accepted segments, and what speaks against it."""

    count: int
    value: float
    informative: bool = True
    """False while all epochs so far are of conditions that the model does not score."""
    obstacles: Sequence[Reason] = ()
    """Why there can be no decision, although there is a verdict."""
    unfamiliar: Sequence[Reason] = ()
    """How the input is unlike the training cohort."""
    estimates: Mapping[str, float] = field(default_factory=dict)
    recent: "Score | None" = None
    """The score of the latest segments alone."""


class Findings(NamedTuple):
    """What a member makes of a `Review`."""

    lab: Reason | None = None
    recent: Score | None = None


@dataclass(slots=True)
class Prediction:
    """A verdict without its counts. A `Decider` fills in `decided` and `reason`."""

    score: float | None = None
    probability: float | None = None
    decided: bool = False
    obstacles: Sequence[Reason] = ()
    """Why there can be no decision, although there is a label."""
    estimates: Mapping[str, float] = field(default_factory=dict)
    members: Sequence["Prediction"] = ()
    unfamiliar: Sequence[Reason] = ()
    """How the input is unlike the cohort. It then has no label."""
    reason: Reason | str | None = None
    recent_probability: float = 0.5

    @property
    def obstacle(self) -> Reason | None:
        """The first thing that forbids a decision."""
        if self.unfamiliar:
            return Cause.UNFAMILIAR(self.unfamiliar[0])
        return self.obstacles[0] if self.obstacles else None

    @property
    def warnings(self) -> list[Reason]:
        """All that forbids a decision, and that more signal alone would not mend."""
        found = (*self.unfamiliar, *self.obstacles)
        return [reason for reason in found if reason.cause is not Cause.NOT_YET_RECOGNISED]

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
        return None if (side := self.side) is None else classes[side]


@dataclass(frozen=True)
class FittedMethod:
    """A fitted method. A published rule has no calibration and no training cohort."""

    method: Method[Any]
    fitted: Fitted
    calibration: Calibration | None = None
    distribution: DistributionCheck | None = None
    threshold: float | None = None
    """The confidence at which it decides. None if it never does."""
    decision_range: DecisionRange = field(default_factory=DecisionRange)
    lab: LabCheck | None = None

    @cached_property
    def scorer(self) -> Scorer:
        """Built once, as a method may prepare matrices for it."""
        return self.method.scorer(self.fitted)

    @cached_property
    def _estimators(self) -> Mapping[str, Scorer]:
        return self.method.estimates(self.fitted)

    @cached_property
    def channel_use(self) -> ChannelUse:
        """Tells whether bad channels forbid a decision."""
        return ChannelUse(unwrapped(self.method)[0], self.fitted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Worker processes get the fields, and build the scorers again."""
        return FittedMethod, tuple(getattr(self, each.name) for each in fields(self))

    def stream_reasons(self, info: StreamInfo) -> list[Reason]:
        """What a stream's description alone shows to be unlike the training cohort."""
        montage = self.method.montage
        known = montage.recorded_reference
        if known == MIDLINE and info.reference and not info.reference.endswith("z"):
            return [Cause.NOT_MIDLINE(info.reference)]
        if montage.reference or not self.distribution or info.reference in (None, known):
            return []
        if info.same_setup or (known is None and info.reference != "CMS"):
            return []
        return [Cause.REFERENCE(info.reference, known or "another")]

    def findings(self, count: int, review: Review) -> Findings:
        """Check the signatures against the cohort's, and score the latest block."""
        if not self.lab:
            return Findings()
        found, recent = self.lab.finding(count, review.signature), None
        latest = self.lab.finding(block_size(self.method), review.recent_signature)
        if latest and latest.cause in _FOREIGN and not (found and found.cause in _FOREIGN):
            found = Cause.SIGNAL_CHANGED()
        if review.recent_count and not np.isnan(review.recent_features).any():
            recent = Score(review.recent_count, float(self.scorer(review.recent_features[None])[0]))
        return Findings(found, recent)

    def checked_score(
        self,
        count: int,
        value: float,
        features: Array,
        traits: Array,
        channels: Mapping[str, Any],
        findings: Findings,
    ) -> Score:
        """Check the wanted `features` behind a score, the signal's `traits`, and its `channels`.

        The last is what `Evidence.channel_state` gives.
        """
        obstacles = self.channel_use.obstacles(channels) if channels else []
        if not count:
            return Score(count, value, False, obstacles)
        missing = np.isnan(features)
        if missing.any():
            obstacles.append(Cause.MISSING_CONDITIONS())
        if obstacles and missing.all():
            return Score(count, value, False, obstacles)
        unfamiliar = self.distribution.reasons(count, traits, features) if self.distribution else []
        if findings.lab and findings.lab.cause in _FOREIGN:
            unfamiliar.append(findings.lab)
        elif self.lab:
            unfamiliar = [reason for reason in unfamiliar if reason.cause not in _EXPLANATIONS]
            if findings.lab and count >= self.decision_range.first:
                obstacles.append(findings.lab)
        estimates = {name: float(f(features[None])[0]) for name, f in self._estimators.items()}
        return Score(count, value, True, obstacles, unfamiliar, estimates, findings.recent)

    def predict(self, score: Score | None, stream_warnings: Sequence[Reason] = ()) -> Prediction:
        """Calibrate a score, unless the input is unlike the training cohort."""
        obstacles = [reason for reason in stream_warnings if reason.cause is Cause.OTHER_SETUP]
        unfamiliar = [reason for reason in stream_warnings if reason not in obstacles]
        if score is None:
            return Prediction(obstacles=obstacles, unfamiliar=unfamiliar)
        unfamiliar += score.unfamiliar
        prediction = Prediction(
            score.value if score.informative else None,
            obstacles=[*obstacles, *score.obstacles],
            unfamiliar=unfamiliar,
        )
        if unfamiliar:
            return prediction
        prediction.estimates = score.estimates
        if self.calibration and score.count:
            known = self.calibration.probability(score.value, score.count)
            prediction.probability = known if score.informative else 0.5
            if last := score.recent:
                prediction.recent_probability = self.calibration.probability(last.value, last.count)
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
