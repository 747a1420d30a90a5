"""What evaluation and prediction return. `--json` prints these fields under the same names."""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import Struct

from neuroverdict.models.decision.ensemble import Ensemble, Prediction
from neuroverdict.training.cohorts.cohort import Case
from neuroverdict.training.features.checkpoints import (
    Checkpoints,
    latest_scores,
    moments,
    scores_at_checkpoints,
)


class SubjectResult(Struct, kw_only=True, frozen=True):
    """The final verdict on one subject under one label."""

    subject: str
    label: str | None
    predicted: str | None
    probability: float | None
    decided: bool
    score: float | None
    accepted: int
    rejected: int
    estimates: dict[str, float]
    warnings: list[str]


class Evaluation(Struct, kw_only=True, frozen=True):
    """A metric is None where the labels or the model do not allow it."""

    method: str
    positive: str
    simulated: bool
    n_subjects: int
    accuracy: float | None = None
    balanced_accuracy: float | None = None
    sensitivity: float | None = None
    specificity: float | None = None
    auc: float | None = None
    brier: float | None = None
    decided_share: float | None = None
    decided_accuracy: float | None = None
    intervals: dict[str, tuple[float, float]] = {}
    """95% confidence intervals over subjects, by the name of the figure."""
    estimates: dict[str, dict[str, float]] = {}
    """For each estimated column, its `correlation` and `mean_absolute_error`."""
    permutation_p: float | None = None
    subjects: list[SubjectResult]
    warnings: list[str]


@dataclass(frozen=True)
class TimedPrediction:
    time: float
    """Stream time, in seconds."""
    accepted: int
    prediction: Prediction


def predict_over_time(
    ensemble: Ensemble,
    all_checkpoints: Sequence[Checkpoints],
    stream_warnings: Sequence[Sequence[str]] = (),
) -> list[TimedPrediction]:
    """The verdicts that a live run would have given, from checkpoints of the wanted features."""
    scores = [
        scores_at_checkpoints(m, checkpoints)
        for m, checkpoints in zip(ensemble.base_models, all_checkpoints, strict=True)
    ]
    history = []
    for time, rows in moments(all_checkpoints):
        latest = latest_scores(scores, rows)
        history.append(
            TimedPrediction(
                time, sum(r.count for r in latest if r), ensemble.predict(latest, stream_warnings)
            )
        )
    return history


def subject_result(
    case: Case,
    all_checkpoints: Sequence[Checkpoints],
    history: Sequence[TimedPrediction],
    classes: tuple[str, str],
) -> SubjectResult:
    final = history[-1].prediction if history else Prediction()
    return SubjectResult(
        subject=case.subject,
        label=case.label,
        predicted=final.label(classes),
        probability=final.probability,
        decided=final.decided,
        score=final.score,
        accepted=sum(checkpoints.accepted for checkpoints in all_checkpoints),
        rejected=sum(sum(checkpoints.reasons.values()) for checkpoints in all_checkpoints),
        estimates=dict(final.estimates),
        warnings=list(final.warnings),
    )
