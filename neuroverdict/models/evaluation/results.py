"""What evaluation and prediction return. `--json` prints these fields under the same names."""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import Struct

from neuroverdict.models.cohorts.cohort import Case
from neuroverdict.models.cohorts.trace import Trace, moments
from neuroverdict.models.judging import Judgement, Panel, latest_readings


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
    """A figure is None where the labels or the model do not allow it."""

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
class Moment:
    time: float
    """Stream time, in seconds."""
    accepted: int
    judgement: Judgement


def judge_course(
    panel: Panel, traces: Sequence[Trace], foreign: Sequence[Sequence[str]] = ()
) -> list[Moment]:
    """The verdicts that a live run would have given, from traces of the wanted features."""
    readings = [m.readings(trace) for m, trace in zip(panel.members, traces, strict=True)]
    course = []
    for time, rows in moments(traces):
        latest = latest_readings(readings, rows)
        course.append(Moment(time, sum(r.count for r in latest if r), panel.judge(latest, foreign)))
    return course


def subject_result(
    case: Case, traces: Sequence[Trace], course: Sequence[Moment], classes: tuple[str, str]
) -> SubjectResult:
    final = course[-1].judgement if course else Judgement()
    return SubjectResult(
        subject=case.subject,
        label=case.label,
        predicted=final.label(classes),
        probability=final.probability,
        decided=final.decided,
        score=final.score,
        accepted=sum(trace.accepted for trace in traces),
        rejected=sum(sum(trace.reasons.values()) for trace in traces),
        estimates=dict(final.estimates),
        warnings=list(final.doubts),
    )
