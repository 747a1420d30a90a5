"""The three jobs on a cohort: train, evaluate and predict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.arguments import checked
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.output import check_target
from neuroverdict.base.stream import StreamInfo
from neuroverdict.models.decision.setups import setup_differences
from neuroverdict.models.model import (
    CohortModel,
    Model,
    ModelLike,
    as_model,
    make_model,
    standing_notes,
)
from neuroverdict.models.model_file import Description, fingerprint
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cases import Case, CohortLike, read_cohort
from neuroverdict.training.confounds import measure_confounds
from neuroverdict.training.evaluation.metrics import auc, estimate_metrics
from neuroverdict.training.evaluation.results import (
    Evaluation,
    SubjectResult,
    predict_over_time,
    subject_result,
)
from neuroverdict.training.evaluation.summary import Summary
from neuroverdict.training.evaluation.validation import Scheme, validate
from neuroverdict.training.features.cache import content_digest
from neuroverdict.training.features.checkpoints import Checkpoints, extract_checkpoints
from neuroverdict.training.features.extraction import find_copies, find_repeat, shortage, trained_on
from neuroverdict.training.fitting import fit_ensemble
from neuroverdict.training.parallel import Progress, workers
from neuroverdict.training.prepared_cohort import prepare_study


@checked
def train(
    cohort: CohortLike,
    method: str = "riemann",
    *,
    settings: Mapping[str, object] | None = None,
    positive: str | int | None = None,
    label: str | None = None,
    task: str | None = None,
    norms: CohortLike | None = None,
    options: SourceOptions | None = None,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
    session: str | None = None,
    estimator: Any = None,
    negative: str | int | None = None,
) -> Model:
    """Fit a model on a cohort, and calibrate it on subjects that each fit had not seen.

    Parameters
    ----------
    cohort : path-like, DataFrame or list of dict
        A table with the columns subject, label and path, or a BIDS folder.
    method : str
        Such as `"riemann"` for rest, or `"erp-linear"` for stimuli.
    settings : dict, optional
        The method's settings, as `--set` takes them or as typed values.
    positive : str, optional
        The class whose probability is given. It is needed unless the other class is plainly named
        as the control.
    label : str, optional
        The column that holds the classes, or a rule such as `"panss<88.5"`.
    task : str, optional
        The task to take from a BIDS folder.
    norms : path-like, optional
        A cohort of healthy people that `coherence-kpls` scales its features against.
    options : SourceOptions or dict, optional
        How to read the recordings.
    seed : int
        Seeds the folds and the forests.
    jobs : int
        The number of processes, or -1 for one a core. The result does not depend on it.
    dask : str, optional
        The address of a Dask scheduler to use in place of local processes.
    cache : bool
        Whether to keep each recording's features on disk for the next call.
    progress : callable, optional
        Called with a stage's name, the tasks done and the tasks in all.
    session : str, optional
        The session to take from a BIDS folder or a table. `"a,b"` plays both as one recording.
    estimator : scikit-learn classifier or pipeline, optional
        Used in place of the method's own. A clone is fitted inside each fold to the rows that
        `features` gives, with the label 1 for the positive class.
    negative : str, optional
        The class to compare with `positive`. Subjects with any other label are left out.

    Returns
    -------
    Model
        Read its `warnings`. They name confounds, and say why if it never decides.

    Examples
    --------
    >>> model = nv.train("cohort/cohort.csv", "riemann", settings={"error_target": 0.2})
    >>> model.save("model.nvm")
    """
    recipe = parse_recipe(method, settings or {}, estimator)
    _check_seed(seed)
    with workers(jobs, dask, progress) as pool:
        study = prepare_study(
            cohort,
            recipe,
            pool,
            positive,
            label,
            task,
            norms,
            options,
            cache=cache,
            session=session,
            negative=negative,
        )
        fit = fit_ensemble(study.dataset, recipe.error_target, seed, pool)
    y = study.dataset.y
    balanced = np.mean([np.mean((fit.scores[y == side] > 0) == side) for side in (0, 1)])
    landmarks = [mark for own, *_ in study.dataset.checkpoints for mark in own.landmarks]
    description = Description(
        method=method,
        classes=study.classes,
        n_subjects=len({case.subject for case in study.cases}),
        validation={
            "auc": auc(y, fit.scores),
            "balanced_accuracy": float(balanced),
            **fit.decisions,
        },
        simulated=study.simulated,
        warnings=tuple(study.confounds),
        recordings=tuple(sorted([*map(fingerprint, study.digests), *landmarks])),
    )
    return make_model(description, fit.ensemble, warnings=study.warnings)


@checked
def evaluate(
    cohort: CohortLike,
    method: str = "riemann",
    *,
    folds: int | Literal["loso", "site"] = 10,
    repeats: int = 1,
    permutations: int = 0,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    settings: Mapping[str, object] | None = None,
    positive: str | int | None = None,
    label: str | None = None,
    task: str | None = None,
    norms: CohortLike | None = None,
    options: SourceOptions | None = None,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
    session: str | None = None,
    estimator: Any = None,
    negative: str | int | None = None,
) -> Evaluation:
    """Estimate, by nested subject-wise validation, how `train`'s model does on new subjects.

    All of training runs again inside each fold, including the calibration and the stopping rule.
    The parameters that are not listed here are those of `train`.

    Parameters
    ----------
    cohort : path-like, DataFrame or list of dict
        A table with the columns subject, label and path, or a BIDS folder.
    method : str
        The method to validate.
    folds : int, "loso" or "site"
        The number of folds, `"loso"` to leave out one subject at a time, or `"site"` to leave out
        one site at a time, as the table's column `site` gives them.
    repeats : int
        How often to repeat with other folds. The metrics are means over the repeats.
    permutations : int
        How often to repeat with shuffled labels, which gives `permutation_p`.
    report : path-like, optional
        An HTML file to write the validation to.
    overwrite : bool
        Whether to replace a report that exists.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> result = nv.evaluate("cohort/cohort.csv", "riemann", folds=5, repeats=5)
    >>> print(result.conclusion)
    """
    recipe = parse_recipe(method, settings or {}, estimator)
    _check_seed(seed)
    scheme = Scheme(folds, repeats, permutations, seed)
    if report is not None:
        check_target(Path(report), overwrite)
    with workers(jobs, dask, progress) as pool:
        study = prepare_study(
            cohort,
            recipe,
            pool,
            positive,
            label,
            task,
            norms,
            options,
            cache=cache,
            session=session,
            negative=negative,
        )
        validation = validate(study, scheme, pool)
    if report is not None:
        from neuroverdict.report.cohort.page import write_report

        write_report(study, validation, Path(report), overwrite)
    return validation.evaluation


@checked
def predict(
    cohort: CohortLike,
    model: ModelLike,
    *,
    label: str | None = None,
    task: str | None = None,
    options: SourceOptions | None = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
    session: str | None = None,
) -> Evaluation:
    """Give each subject's final verdict, with metrics if the cohort has the model's labels.

    A warning names any recording that the model was trained on. The parameters that are not
    listed here are those of `train`.

    Parameters
    ----------
    cohort : path-like, DataFrame, list or recording
        A table with the columns subject and path, or a BIDS folder. A recording, or each of a list
        of recordings, stands for one subject without a label.
    model : Model or path-like
        A model of a cohort, its file, or `"alpha-t4"`.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> result = nv.predict("new/cohort.csv", "model.nvm")
    >>> result.to_dataframe()
    """
    model = as_model(model)
    if not isinstance(model, CohortModel):
        raise InputError("A decoder gives no verdict on a whole person. Use `run --model` with it.")
    table = read_cohort(
        cohort, label=label, labelled=False, task=task, options=options, session=session
    )
    with workers(jobs, dask, progress) as pool:
        found = pool.map("Recordings", _predict_case, [(case, model) for case in table.cases])
    results, infos, digests, all_checkpoints = map(list, zip(*found, strict=True))
    warnings = [*table.warnings, *standing_notes(model)]
    warnings += dict.fromkeys(text for info in infos for text in info.warnings)
    repeat = find_repeat(table.cases, digests) or find_copies(table.cases, all_checkpoints)
    warnings += [repeat] if repeat else []
    if strange := sorted({str(r.label) for r in results if r.label not in (*model.classes, None)}):
        warnings.append(
            f"The model's classes are {' and '.join(model.classes)}, so the metrics leave out "
            f"those labelled {', '.join(strange[:12])}."
        )
    if seen := trained_on(model, table.cases, digests, all_checkpoints):
        warnings.append(
            f"The model was trained on the recordings of {len(seen)} of these {len(results)} "
            f"subjects: {listed(seen, 100)}. Their verdicts, and the metrics, are too good to say "
            "anything of new people. Use `evaluate` for those."
        )
    if others := sum(bool(setup_differences(model.ensemble.setups, info)) for info in infos):
        warnings.append(
            f"{others} of {len(infos)} subjects were recorded with another set-up than the "
            "model's. Their probabilities are untested, and none is decided. See "
            "`neuroverdict adapt`."
        )
    methods = [member.method for member in model.ensemble.members]
    confounds = measure_confounds(table.cases, infos, methods, all_checkpoints)
    summary = Summary([results], model.classes, confounds, cross_validated=False)
    return summary.evaluation(
        model.method,
        warnings,
        simulated=model.simulated or any(info.simulated for info in infos),
        estimates=estimate_metrics(results, table.cases),
        conclusion="" if seen or repeat else summary.conclusion(model.method),
    )


def _predict_case(
    case: Case, model: CohortModel
) -> tuple[SubjectResult, StreamInfo, list[str], list[Checkpoints]]:
    ensemble = model.ensemble
    methods = [member.method for member in ensemble.members]
    all_checkpoints, info = extract_checkpoints(
        case, methods, [member.fitted.wanted for member in ensemble.members]
    )
    digests = [content_digest(entry.source) for entry in case.entries]
    history = predict_over_time(ensemble, all_checkpoints, ensemble.setup_findings(info))
    result = subject_result(case, all_checkpoints, history, model.classes)
    causes = (
        shortage(method, [checkpoints])
        for method, checkpoints in zip(methods, all_checkpoints, strict=True)
    )
    result.warnings.extend([*filter(None, causes), *all_checkpoints[0].notices])
    # The features are not needed again, and would take memory in proportion to the cohort.
    return result, info, digests, [own.only(np.arange(0)) for own in all_checkpoints]


def _check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"--seed takes a whole number from 0 up, not {seed}.")
