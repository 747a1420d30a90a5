"""What evaluation and prediction return. `--json` prints these fields under the same names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from msgspec import Struct
from msgspec.structs import asdict

from neuroverdict.base import presentation
from neuroverdict.base.errors import counted
from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.presentation import METRIC_TITLES
from neuroverdict.models.decision.decider import Decider
from neuroverdict.models.decision.ensemble import Ensemble, Prediction
from neuroverdict.models.decision.findings import Finding
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.features.checkpoints import (
    Checkpoints,
    in_time_order,
    scores_at_checkpoints,
)

if TYPE_CHECKING:
    import pandas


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
    reason: str | None = None
    """Why there is no verdict or no decision."""
    first_decision: str | None = None
    """The class that a run with `stop_when_decided` would have ended on."""
    seconds_to_decision: float | None = None
    fold: int | None = None
    """The fold that tested the subject, counted from 0."""
    path: str | None = None
    """In `predict`, the recording as its table names it."""
    error: str | None = None
    """In `predict`, why the recording could not be used, and what to do about it."""


class Evaluation(Struct, kw_only=True, frozen=True):
    """The result of `evaluate` or `predict`: metrics, and the verdict on each subject.

    A metric is None where the labels or the model do not allow it. A subject who is unlike the
    cohort gets no verdict, and counts as wrong, undecided and at a probability of one half.

    Examples
    --------
    >>> result = nv.evaluate("cohort/cohort.csv", "riemann")
    >>> result.auc, result.intervals["auc"]
    >>> [subject.predicted for subject in result.subjects]
    """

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
    """95% confidence intervals over subjects, by the name of the metric."""
    estimates: dict[str, dict[str, float]] = {}
    """For each estimated column, its `correlation` and `mean_absolute_error`."""
    permutation_p: float | None = None
    subjects: list[SubjectResult]
    warnings: list[str]
    stopped_share: float | None = None
    """The share of subjects who were decided at some time, as `stop_when_decided` finds them."""
    stopped_accuracy: float | None = None
    """How many of those first decisions were right. `error_target` bounds the rest."""
    withdrawn_share: float | None = None
    """How many of those first decisions no longer stood at the end."""
    n_no_verdict: int = 0
    """Subjects without a verdict, for want of evidence or because they are unlike the cohort."""
    conclusion: str = ""
    """What the metrics show, in a sentence or two."""
    adjusted_auc: float | None = None
    """The AUC with the confounds held equal. None if the classes hardly overlap in them."""

    def __repr__(self) -> str:
        parts = [self.method, self._cohort]
        if self.auc is not None:
            parts.append(f"AUC {self.auc:.2f}")
        return presentation.one_line("Evaluation", parts, self.warnings)

    def _repr_html_(self) -> str:
        about = {"Method": self.method, "Cohort": self._cohort, "Positive class": self.positive}
        return presentation.html_table("Evaluation", [*about.items(), *self.facts()], self.warnings)

    @property
    def _cohort(self) -> str:
        return counted(self.n_subjects, "simulated subjects" if self.simulated else "subjects")

    def facts(self) -> list[tuple[str, str]]:
        """The metrics with their intervals, as (heading, text)."""
        facts = []
        for key, title in METRIC_TITLES.items():
            value, bounds = getattr(self, key, None), self.intervals.get(key)
            interval = f"  (95% interval {bounds[0]:.2f} to {bounds[1]:.2f})" if bounds else ""
            if value is not None:
                facts.append((title, f"{value:.3f}{interval}"))
        for column, metrics in self.estimates.items():
            figures = [f"{name.replace('_', ' ')} {value:.3g}" for name, value in metrics.items()]
            facts.append((f"Estimate of {column}", ", ".join(figures)))
        if self.n_no_verdict:
            n_judged = sum(not result.error for result in self.subjects)
            facts.append(("No verdict", f"{self.n_no_verdict} of {n_judged}"))
        return facts

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each subject, with the keys of `subjects` as columns."""
        import pandas as pd

        rows = []
        for result in self.subjects:
            row = asdict(result)
            row |= {f"estimate {name}": value for name, value in row.pop("estimates").items()}
            rows.append(row | {"warnings": " ".join(result.warnings)})
        return pd.DataFrame(rows).astype({"probability": float, "score": float})


@dataclass(frozen=True)
class TimedPrediction:
    """A prediction at one checkpoint of a recording."""

    time: float
    """Stream time, in seconds."""
    accepted: int
    prediction: Prediction


def predict_over_time(
    ensemble: Ensemble,
    all_checkpoints: Sequence[Checkpoints],
    on_setup: Sequence[Sequence[Finding]] = (),
) -> list[TimedPrediction]:
    """The verdicts that a live run would have given, from checkpoints of the wanted features."""
    scores = list(map(scores_at_checkpoints, ensemble.members, all_checkpoints))
    decider, counts, history = Decider(ensemble, on_setup), [0] * len(scores), []
    for time, index, score in in_time_order(all_checkpoints, scores):
        decider.update(index, score)
        counts[index] = score.count
        history.append(TimedPrediction(time, sum(counts), decider.predict()))
    return history


def first_decided(history: Sequence[TimedPrediction]) -> TimedPrediction | None:
    """Where a run with `stop_when_decided` would have ended."""
    return next((moment for moment in history if moment.prediction.decided), None)


def subject_result(
    case: Case,
    all_checkpoints: Sequence[Checkpoints],
    history: Sequence[TimedPrediction],
    classes: Sequence[str],
    fold: int | None = None,
) -> SubjectResult:
    """Sum up one case. `history` is empty if they gave no evidence."""
    failure = next(filter(None, (own.failure for own in all_checkpoints)), NoticeKind.NO_EVIDENCE())
    final = history[-1].prediction if history else Prediction(reason=failure)
    stop = first_decided(history)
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
        warnings=list(dict.fromkeys(map(str, final.warnings))),
        reason=str(final.reason) if final.reason else None,
        first_decision=stop.prediction.label(classes) if stop else None,
        seconds_to_decision=stop.time if stop else None,
        fold=fold,
    )
