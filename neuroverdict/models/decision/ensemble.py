"""From each method's score so far to one verdict. Validation and live runs both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.out_of_distribution import DistributionCheck
from neuroverdict.models.method import Fitted, Method, Scorer


@dataclass(frozen=True)
class Score:
    """A method's state after `count` accepted segments. `features` are the wanted ones."""

    count: int
    value: float
    features: Array
    traits: Array

    @property
    def informative(self) -> bool:
        """Not while all epochs so far are of conditions that the model does not score."""
        return not np.isnan(self.features).all()


@dataclass(frozen=True)
class Prediction:
    score: float | None = None
    probability: float | None = None
    decided: bool = False
    warnings: Sequence[str] = ()
    estimates: Mapping[str, float] = field(default_factory=dict)
    members: Sequence["Prediction"] = ()

    def label(self, classes: tuple[str, str]) -> str | None:
        if self.score is None:
            return None
        tied = self.probability is None or self.probability == 0.5
        return classes[self.score > 0 if tied else (self.probability or 0) > 0.5]


@dataclass(frozen=True)
class BaseModel:
    """A fitted method. A published rule has no calibration and no training cohort."""

    method: Method[Any]
    fitted: Fitted
    calibration: Calibration | None = None
    distribution: DistributionCheck | None = None

    @cached_property
    def scorer(self) -> Scorer:
        return self.method.scorer(self.fitted)

    @cached_property
    def _estimators(self) -> Mapping[str, Scorer]:
        return self.method.estimates(self.fitted)

    def __reduce__(self) -> tuple[Any, ...]:
        """Worker processes get the fields, and build the scorers again."""
        return BaseModel, (self.method, self.fitted, self.calibration, self.distribution)

    def stream_warnings(self, info: StreamInfo) -> list[str]:
        """What a stream's description alone shows to be unlike the training cohort."""
        montage = self.method.montage
        known = montage.recorded_reference
        if montage.reference or not self.distribution or info.reference in (None, known):
            return []
        if known is None and info.reference != "CMS":
            return []
        return [
            f"The stream's reference is {info.reference}, and the training cohort's was "
            f"{known or 'another'}. Train with --set reference=average to serve both."
        ]

    def predict(self, score: Score | None, stream_warnings: Sequence[str] = ()) -> Prediction:
        if score is None:
            return Prediction(warnings=stream_warnings)
        warnings, row = list(stream_warnings), score.features[None]
        if np.isnan(row).any():
            warnings.append("Some of the conditions that the model scores have no epoch yet.")
            if not score.informative:
                return Prediction(None, 0.5 if self.calibration else None, False, warnings)
        if self.distribution:
            warnings += self.distribution.warnings(score.count, score.traits, score.features)
        estimates = {name: float(estimate(row)[0]) for name, estimate in self._estimators.items()}
        if self.calibration is None:
            return Prediction(score.value, None, False, warnings, estimates)
        probability = self.calibration.probability(score.value, score.count)
        decided = self.calibration.decides(probability) and not warnings
        return Prediction(score.value, probability, decided, warnings, estimates)


def base_log_odds(base_models: Sequence[BaseModel], scores: Sequence[Score | None]) -> Array:
    """A base model that has no evidence yet is neutral."""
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

    @property
    def threshold(self) -> float | None:
        """The confidence at which it decides, if it ever does."""
        calibration = self.calibration or self.base_models[0].calibration
        return calibration.threshold if calibration else None

    def stream_warnings(self, info: StreamInfo) -> list[list[str]]:
        return [base_model.stream_warnings(info) for base_model in self.base_models]

    def predict(
        self, scores: Sequence[Score | None], stream_warnings: Sequence[Sequence[str]] = ()
    ) -> Prediction:
        each = zip(self.base_models, scores, stream_warnings or [()] * len(scores), strict=True)
        own = [base_model.predict(score, unlike) for base_model, score, unlike in each]
        if self.weights is None or self.calibration is None:
            return own[0]
        warnings = list(
            dict.fromkeys(warning for prediction in own for warning in prediction.warnings)
        )
        if not any(scores):
            return Prediction(warnings=warnings, members=own)
        combined = float(self.weights @ base_log_odds(self.base_models, scores))
        probability = self.calibration.probability(combined, sum(r.count for r in scores if r))
        decided = self.calibration.decides(probability) and not warnings and all(scores)
        estimates = {
            name: value for prediction in own for name, value in prediction.estimates.items()
        }
        return Prediction(combined, probability, decided, warnings, estimates, own)
