"""A model's verdict on each case of an archive, and what those verdicts add up to."""

from functools import partial

from msgspec import Struct
from msgspec.structs import asdict, replace

from neuroverdict.archive.batch import Batch, Cells, Step
from neuroverdict.archive.tasks import CaseOutcome
from neuroverdict.base.errors import listed
from neuroverdict.models.decision.setups import setup_differences
from neuroverdict.models.model import CohortModel, standing_notes
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import was_trained_on
from neuroverdict.training.confounds import Circumstances, as_confounds
from neuroverdict.training.evaluation.metrics import estimate_metrics
from neuroverdict.training.evaluation.results import (
    Evaluation,
    SubjectResult,
    predict_over_time,
    subject_result,
)
from neuroverdict.training.evaluation.summary import Summary
from neuroverdict.training.features.checkpoints import extract_checkpoints, shortage

_COLUMNS = (
    *("subject", "label", "predicted", "probability", "decided", "accepted", "rejected", "reason"),
    *("path", "error", "first_decision", "seconds_to_decision", "model", "model_digest"),
    *("in_training", "copy_of", "simulated", "warnings"),
)


class _Judgement(Struct, frozen=True):
    result: SubjectResult
    circumstances: Circumstances | None
    """Only the metrics need them, so they are kept only for a case with a label."""
    in_training: bool
    other_setup: bool


def _judge(model: CohortModel, case: Case) -> CaseOutcome[_Judgement]:
    ensemble = model.ensemble
    methods = [member.method for member in ensemble.members]
    wanted = [member.fitted.wanted for member in ensemble.members]
    checkpoints, case.info = extract_checkpoints(case, methods, wanted)
    history = predict_over_time(ensemble, checkpoints, ensemble.setup_findings(case.info))
    result, landmarks = (
        subject_result(case, checkpoints, history, model.classes),
        checkpoints[0].landmarks,
    )
    for method, own in zip(methods, checkpoints, strict=True):
        if cause := shortage(method, [own]):
            result.warnings.append(cause)
    result.warnings.extend(checkpoints[0].notices)
    judgement = _Judgement(
        result,
        Circumstances.of(case, methods, checkpoints) if case.label in model.classes else None,
        in_training=was_trained_on(model, case, landmarks),
        other_setup=bool(setup_differences(ensemble.setups, case.info)),
    )
    warnings = [*case.info.warnings, *result.warnings]
    return CaseOutcome(result=judgement, warnings=warnings, landmarks=landmarks)


def judge_archive(batch: Batch, model: CohortModel, name: str, digest: str) -> Evaluation:
    """Give each case its row. The metrics are those of the cases that did not fail."""

    def cells(found: _Judgement) -> Cells:
        predicted = found.result.predicted or "no verdict"
        origin = {"model": name, "model_digest": digest, "in_training": found.in_training}
        return asdict(found.result) | origin | {"predicted": predicted}

    subjects: list[SubjectResult] = []
    judged: list[_Judgement] = []
    cases: list[Case] = []
    step = Step("Recordings", partial(_judge, model), _Judgement)
    for case, outcome, row in batch.rows(step, _COLUMNS, cells):
        if outcome.result:
            judged.append(outcome.result)
            cases.append(case)
        result = outcome.result.result if outcome.result else _without_verdict(case)
        subjects.append(replace(result, path=row["path"], error=outcome.error))
    results = [each.result for each in judged]
    labelled = [each.result for each in judged if each.circumstances]
    confounds = as_confounds([each.circumstances for each in judged if each.circumstances])
    summary = Summary([labelled], model.classes, confounds, cross_validated=False)
    is_fair = not (batch.has_copies or any(each.in_training for each in judged))
    evaluation = summary.evaluation(
        model.method,
        [*standing_notes(model), *_caveats(model, judged, subjects), *batch.warnings],
        simulated=model.simulated or batch.simulated,
        estimates=estimate_metrics(results, cases),
        conclusion=summary.conclusion(model.method) if is_fair else "",
    )
    return replace(
        evaluation,
        subjects=subjects,
        n_subjects=len({result.subject for result in results}),
        n_no_verdict=sum(result.predicted is None for result in results),
    )


def _without_verdict(case: Case) -> SubjectResult:
    return SubjectResult(
        subject=case.subject,
        label=case.label,
        predicted=None,
        probability=None,
        decided=False,
        score=None,
        accepted=0,
        rejected=0,
        estimates={},
        warnings=[],
    )


def _caveats(
    model: CohortModel, judged: list[_Judgement], subjects: list[SubjectResult]
) -> list[str]:
    warnings = []
    if strange := sorted({str(s.label) for s in subjects if s.label not in (*model.classes, None)}):
        warnings.append(
            f"The model's classes are {' and '.join(model.classes)}, so the metrics leave out "
            f"those labelled {', '.join(strange[:12])}."
        )
    if lost := sum(bool(s.error) for s in subjects if s.label in model.classes):
        warnings.append(f"The metrics leave out the labelled subjects who failed: {lost}.")
    if seen := [each.result.subject for each in judged if each.in_training]:
        warnings.append(
            f"The model was trained on the recordings of {len(seen)} of these {len(judged)} "
            f"subjects: {listed(seen, 100)}. Their verdicts, and the metrics, are too good to say "
            "anything of new people. Use `evaluate` for those."
        )
    if others := sum(each.other_setup for each in judged):
        warnings.append(
            f"{others} of {len(judged)} subjects were recorded with another set-up than the "
            "model's. Their probabilities are untested, and none is decided. See "
            "`neuroverdict adapt`."
        )
    return warnings
