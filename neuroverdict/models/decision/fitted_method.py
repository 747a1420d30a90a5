"""A method with all that training made of it, which scores a stream and checks it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np

from neuroverdict.base.reasons import Reason
from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.averaging import ScoreAveraging
from neuroverdict.models.decision.bad_channels import ChannelUse
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.lab import LabCheck, Review, block_size
from neuroverdict.models.decision.out_of_distribution import DistributionCheck
from neuroverdict.models.decision.reasons import Cause
from neuroverdict.models.decision.stopping import DecisionRange
from neuroverdict.models.method import Accumulator, Fitted, Method, Scorer, SignalInfo
from neuroverdict.models.montage import MIDLINE
from neuroverdict.models.wrapper import Wrapper
from neuroverdict.streaming.segment import Segment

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


class Adapted(Wrapper):
    """Multiplies the signal by `gain` before `method` sees it, and adds `shift` to its score."""

    def __init__(self, method: Method[Any], gain: float, shift: float) -> None:
        super().__init__(method)
        self.gain, self.shift = gain, shift
        if not isinstance(reject := method.settings.reject, str):
            self.settings = msgspec.structs.replace(method.settings, reject=reject / gain)

    @property
    def averaging(self) -> ScoreAveraging:
        return self.method.averaging

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> Accumulator:
        return _Amplified(self.method.accumulator(signal_info, wanted), self.gain)

    def scorer(self, fitted: Fitted) -> Scorer:
        scorer = self.method.scorer(fitted)
        return lambda rows: scorer(rows) + self.shift

    def estimates(self, fitted: Fitted) -> Mapping[str, Scorer]:
        return self.method.estimates(fitted)


def unwrapped(method: Method[Any]) -> tuple[Method[Any], float, float]:
    """The method as it was trained, and its gain and shift."""
    if isinstance(method, Adapted):
        return method.method, method.gain, method.shift
    return method, 1.0, 0.0


@dataclass(frozen=True)
class _Amplified:
    accumulator: Accumulator
    gain: float

    def add(self, segment: Segment) -> str | None:
        eog = None if segment.eog is None else segment.eog * self.gain
        return self.accumulator.add(replace(segment, data=segment.data * self.gain, eog=eog))

    def features(self) -> Array:
        return self.accumulator.features()
