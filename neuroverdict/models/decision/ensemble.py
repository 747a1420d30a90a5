"""From each method's score so far to one prediction. Validation and live runs both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.models.adapted import unwrapped
from neuroverdict.models.decision.bad_channels import ChannelUse, rebuilt_channels
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.distance import DistanceCheck, Embeds
from neuroverdict.models.decision.out_of_distribution import DistributionCheck, thinned
from neuroverdict.models.decision.reasons import Cause, Reason
from neuroverdict.models.decision.stopping import Looks, is_level
from neuroverdict.models.method import Fitted, Method, Scorer
from neuroverdict.models.setups import Setup, setup_differences


@dataclass(frozen=True, slots=True)
class Score:
    """A base model's score after `count` accepted segments, and what speaks against it."""

    count: int
    value: float
    informative: bool = True
    """False while all epochs so far are of conditions that the model does not score."""
    obstacles: Sequence[Reason] = ()
    """Why there can be no decision, although there is a verdict."""
    unfamiliar: Sequence[Reason] = ()
    """How the input is unlike the training cohort."""
    estimates: Mapping[str, float] = field(default_factory=dict)
    distant: bool = False
    """Whether the features look like another lab's. This is judged only at a look."""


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

    @property
    def obstacle(self) -> Reason | None:
        """The first thing that forbids a decision."""
        first = self.obstacles[0] if self.obstacles else None
        if not self.unfamiliar:
            return first
        unlike = Cause.UNFAMILIAR(self.unfamiliar[0])
        names_the_setup = self.unfamiliar[0].cause is Cause.COHORT_AMPLITUDE
        if first and first.cause is Cause.OTHER_SETUP and not names_the_setup:
            return Cause.BOTH(unlike, first)
        return unlike

    @property
    def warnings(self) -> list[Reason]:
        """All that forbids a decision."""
        return [*self.unfamiliar, *self.obstacles]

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
class BaseModel:
    """A fitted method. A published rule has no calibration and no training cohort."""

    method: Method[Any]
    fitted: Fitted
    calibration: Calibration | None = None
    distribution: DistributionCheck | None = None
    threshold: float | None = None
    """The confidence at which it decides. None if it never does."""
    looks: Looks = field(default_factory=Looks)
    distance: DistanceCheck | None = None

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

    def points(self, rows: Array) -> Array:
        """Rows of the wanted features, in the space in which `distance` compares them."""
        method = unwrapped(self.method)[0]
        return thinned(method.embedding(self.fitted)(rows) if isinstance(method, Embeds) else rows)

    def __reduce__(self) -> tuple[Any, ...]:
        """Worker processes get the fields, and build the scorers again."""
        return BaseModel, tuple(getattr(self, each.name) for each in fields(self))

    def stream_reasons(self, info: StreamInfo) -> list[Reason]:
        """What a stream's description alone shows to be unlike the training cohort."""
        montage = self.method.montage
        known = montage.recorded_reference
        if montage.reference or not self.distribution or info.reference in (None, known):
            return []
        if info.same_setup or (known is None and info.reference != "CMS"):
            return []
        return [Cause.REFERENCE(info.reference, known or "another")]

    def checked_score(
        self, count: int, value: float, features: Array, traits: Array, channels: Mapping[str, Any]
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
        estimates = {name: float(f(features[None])[0]) for name, f in self._estimators.items()}
        distant = False
        # A rebuilt channel has no signal of its own, which alone would make anyone distant.
        judged = is_level(count) and count >= self.looks.first and not rebuilt_channels(channels)
        if self.distance and judged and not unfamiliar:
            distant = self.distance.is_far(count, self.points(features[None])[0])
        return Score(count, value, True, obstacles, unfamiliar, estimates, distant)

    def predict(self, score: Score | None, stream_warnings: Sequence[Reason] = ()) -> Prediction:
        """Calibrate a score, unless the input is unlike the training cohort."""
        obstacles = [reason for reason in stream_warnings if reason.cause is Cause.OTHER_SETUP]
        unfamiliar = [reason for reason in stream_warnings if reason not in obstacles]
        if score is None:
            return Prediction(obstacles=obstacles, unfamiliar=unfamiliar)
        unfamiliar += score.unfamiliar
        distant = [Cause.DISTANT()] if score.distant and not obstacles else []
        prediction = Prediction(
            score.value if score.informative else None,
            obstacles=[*obstacles, *score.obstacles, *distant],
            unfamiliar=unfamiliar,
        )
        if not unfamiliar:
            prediction.estimates = score.estimates
        if self.calibration and score.count and not unfamiliar:
            known = self.calibration.probability(score.value, score.count)
            prediction.probability = known if score.informative else 0.5
        return prediction


def base_log_odds(base_models: Sequence[BaseModel], scores: Sequence[Score | None]) -> Array:
    """Each base model's calibrated log-odds. One that has no evidence yet is neutral."""
    log_odds = np.zeros(len(base_models))
    for i, (base_model, score) in enumerate(zip(base_models, scores, strict=True)):
        if score and score.informative and base_model.calibration:
            log_odds[i] = base_model.calibration.log_odds_at(score.value, score.count)
    return log_odds


@dataclass(frozen=True)
class Ensemble:
    """One base model, or several, whose score is then a weighted sum of their log-odds."""

    base_models: Sequence[BaseModel]
    weights: Array | None = None
    calibration: Calibration | None = None
    threshold: float | None = None
    """The confidence at which it decides. None if it never does."""
    setups: Sequence[Setup] = ()
    """Those on which it was tested. Formats 1 and 2 did not store them."""
    controls_only: int = 0
    """If it was adapted to a lab with controls alone, how many they were."""

    def stream_warnings(self, info: StreamInfo) -> list[list[Reason]]:
        """For each base model, how the stream's description differs from the cohort's."""
        differences = setup_differences(self.setups, info)
        other = [Cause.OTHER_SETUP("; ".join(differences))] if differences else []
        if any(setup.reference == info.reference for setup in self.setups):
            return [other] * len(self.base_models)
        return [base_model.stream_reasons(info) + other for base_model in self.base_models]

    def combine(self, scores: Sequence[Score | None], own: Sequence[Prediction]) -> Prediction:
        """One prediction from the base models' scores and their `own` predictions."""
        if self.weights is None or self.calibration is None:
            return own[0]
        combined = Prediction(
            obstacles=[reason for each in own for reason in each.obstacles],
            unfamiliar=[reason for each in own for reason in each.unfamiliar],
            members=own,
        )
        if count := sum(score.count for score in scores if score):
            combined.score = float(self.weights @ base_log_odds(self.base_models, scores))
            if not combined.unfamiliar:
                combined.probability = self.calibration.probability(combined.score, count)
                combined.estimates = {k: v for each in own for k, v in each.estimates.items()}
        return combined
