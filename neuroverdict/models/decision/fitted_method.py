"""A method with all that training made of it, which scores a stream and checks it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np

from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.decision.bad_channels import ChannelUse
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.findings import Finding, withholding
from neuroverdict.models.decision.lab import LabCheck, Review, block_size
from neuroverdict.models.decision.out_of_distribution import DistributionCheck
from neuroverdict.models.decision.stopping import DecisionRange
from neuroverdict.models.method import (
    Accumulator,
    Fitted,
    Method,
    ScoreAveraging,
    Scorer,
    SignalInfo,
    Wrapper,
)
from neuroverdict.streaming.segment import Segment

_EXPLANATIONS = (NoticeKind.COMMON_POWER, NoticeKind.MEAN_FREQUENCY)
"""Mains hum can cause these. Where a signature is checked, they only explain what that finds."""


@dataclass(frozen=True, slots=True)
class Score:
    """A member's score after `count` accepted segments, and what speaks against it."""

    count: int
    value: float
    informative: bool = True
    """False while all epochs so far are of conditions that the model does not score."""
    findings: Sequence[Finding] = ()
    estimates: Mapping[str, float] = field(default_factory=dict)
    recent: "Score | None" = None
    """The score of the latest segments alone."""


class ReviewResult(NamedTuple):
    """What a member makes of a `Review`."""

    findings: Sequence[Finding] = ()
    recent: Score | None = None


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

    def reviewed(self, count: int, review: Review) -> ReviewResult:
        """Check the signatures against the cohort's, and score the latest block."""
        if not self.lab:
            return ReviewResult()
        found, recent = self.lab.findings(count, review.signature), None
        latest = self.lab.findings(block_size(self.method), review.recent_signature)
        if withholding("label", latest) and not withholding("label", found):
            found = [Finding(NoticeKind.SIGNAL_CHANGED(), "decision")]
        if review.recent_count and not np.isnan(review.recent_features).any():
            recent = Score(review.recent_count, float(self.scorer(review.recent_features[None])[0]))
        return ReviewResult(found, recent)

    def checked_score(
        self,
        count: int,
        value: float,
        features: Array,
        traits: Array,
        channels: Mapping[str, Any],
        reviewed: ReviewResult,
    ) -> Score:
        """Check the wanted `features` behind a score, the signal's `traits`, and its `channels`.

        The last is what `Evidence.channel_state` gives.
        """
        obstacles = self.channel_use.obstacles(channels) if channels else []
        missing = np.isnan(features)
        if count and missing.any():
            obstacles.append(NoticeKind.MISSING_CONDITIONS())
        found = [Finding(reason, "decision") for reason in obstacles]
        if not count or (found and missing.all()):
            return Score(count, value, False, found)
        if self.distribution:
            found += self.distribution.findings(count, traits, features)
        is_foreign = bool(withholding("label", reviewed.findings))
        if self.lab and not is_foreign:
            found = [f for f in found if not any(kind.matches(f.reason) for kind in _EXPLANATIONS)]
        if is_foreign or count >= self.decision_range.first:
            found += reviewed.findings
        estimates = {name: float(f(features[None])[0]) for name, f in self._estimators.items()}
        return Score(count, value, True, found, estimates, reviewed.recent)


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
