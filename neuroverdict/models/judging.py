"""From each method's score so far to one verdict. Validation and live runs both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.models.cohorts.trace import Trace
from neuroverdict.models.confidence.calibration import Calibration
from neuroverdict.models.confidence.familiarity import Familiarity
from neuroverdict.models.method import Fitted, Method, Scorer


@dataclass(frozen=True)
class Reading:
    """A method's state after `count` accepted segments. `features` are the wanted ones."""

    count: int
    score: float
    features: Array
    traits: Array

    @property
    def informative(self) -> bool:
        """Not while all epochs so far are of conditions that the model does not score."""
        return not np.isnan(self.features).all()


@dataclass(frozen=True)
class Judgement:
    score: float | None = None
    probability: float | None = None
    decided: bool = False
    doubts: Sequence[str] = ()
    estimates: Mapping[str, float] = field(default_factory=dict)
    members: Sequence["Judgement"] = ()

    def label(self, classes: tuple[str, str]) -> str | None:
        if self.score is None:
            return None
        tied = self.probability is None or self.probability == 0.5
        return classes[self.score > 0 if tied else (self.probability or 0) > 0.5]


@dataclass(frozen=True)
class Member:
    """A fitted method. A published rule has no calibration and no training cohort."""

    method: Method[Any]
    fitted: Fitted
    calibration: Calibration | None = None
    familiarity: Familiarity | None = None

    @cached_property
    def scorer(self) -> Scorer:
        return self.method.scorer(self.fitted)

    @cached_property
    def _estimators(self) -> Mapping[str, Scorer]:
        return self.method.estimates(self.fitted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Worker processes get the fields, and build the scorers again."""
        return Member, (self.method, self.fitted, self.calibration, self.familiarity)

    def readings(self, trace: Trace) -> list[Reading]:
        """From a trace of the wanted features."""
        if not trace.accepted:
            return []
        rows = np.vstack((trace.closed, trace.rows))
        scores, first, banking = self.scorer(rows), len(trace.closed), self.method.banking
        banked = np.r_[0, np.cumsum(scores[:first])]
        return [
            Reading(count, float(banking.pool(count, score, banked[banking.closed(count)])), *rest)
            for count, score, *rest in zip(
                trace.counts.tolist(), scores[first:], rows[first:], trace.traits, strict=True
            )
        ]

    def foreign(self, info: StreamInfo) -> list[str]:
        """What a stream's description alone shows to be unlike the training cohort."""
        montage = self.method.montage
        known = montage.recorded_reference
        if montage.reference or not self.familiarity or info.reference in (None, known):
            return []
        if known is None and info.reference != "CMS":
            return []
        return [
            f"The stream's reference is {info.reference}, and the training cohort's was "
            f"{known or 'another'}. Train with --set reference=average to serve both."
        ]

    def judge(self, reading: Reading | None, foreign: Sequence[str] = ()) -> Judgement:
        if reading is None:
            return Judgement(doubts=foreign)
        doubts, row = list(foreign), reading.features[None]
        if np.isnan(row).any():
            doubts.append("Some of the conditions that the model scores have no epoch yet.")
            if not reading.informative:
                return Judgement(None, 0.5 if self.calibration else None, False, doubts)
        if self.familiarity:
            doubts += self.familiarity.doubts(reading.count, reading.traits, reading.features)
        estimates = {name: float(estimate(row)[0]) for name, estimate in self._estimators.items()}
        if self.calibration is None:
            return Judgement(reading.score, None, False, doubts, estimates)
        probability = self.calibration.probability(reading.score, reading.count)
        decided = self.calibration.decides(probability) and not doubts
        return Judgement(reading.score, probability, decided, doubts, estimates)


def latest_readings(readings: Sequence[list[Reading]], rows: Sequence[int]) -> list[Reading | None]:
    return [own[row] if row >= 0 else None for own, row in zip(readings, rows, strict=True)]


def member_log_odds(members: Sequence[Member], readings: Sequence[Reading | None]) -> Array:
    """A member that has no evidence yet is neutral."""
    log_odds = np.zeros(len(members))
    for i, (member, reading) in enumerate(zip(members, readings, strict=True)):
        if reading and reading.informative and member.calibration:
            log_odds[i] = member.calibration.log_odds_at(reading.score, reading.count)
    return log_odds


@dataclass(frozen=True)
class Panel:
    """One member, or an ensemble, whose score is a weighted sum of its members' log-odds."""

    members: Sequence[Member]
    weights: Array | None = None
    calibration: Calibration | None = None

    @property
    def threshold(self) -> float | None:
        """The confidence at which it decides, if it ever does."""
        calibration = self.calibration or self.members[0].calibration
        return calibration.threshold if calibration else None

    def foreign(self, info: StreamInfo) -> list[list[str]]:
        return [member.foreign(info) for member in self.members]

    def judge(
        self, readings: Sequence[Reading | None], foreign: Sequence[Sequence[str]] = ()
    ) -> Judgement:
        each = zip(self.members, readings, foreign or [()] * len(readings), strict=True)
        own = [member.judge(reading, unlike) for member, reading, unlike in each]
        if self.weights is None or self.calibration is None:
            return own[0]
        doubts = list(dict.fromkeys(doubt for judgement in own for doubt in judgement.doubts))
        if not any(readings):
            return Judgement(doubts=doubts, members=own)
        score = float(self.weights @ member_log_odds(self.members, readings))
        probability = self.calibration.probability(score, sum(r.count for r in readings if r))
        decided = self.calibration.decides(probability) and not doubts and all(readings)
        estimates = {
            name: value for judgement in own for name, value in judgement.estimates.items()
        }
        return Judgement(score, probability, decided, doubts, estimates, own)
