"""The three jobs on a cohort: train, evaluate and predict."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.output import check_target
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
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.cohorts.listing import CohortLike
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
from neuroverdict.training.features.checkpoints import Checkpoints, shortage
from neuroverdict.training.fitting import fit_ensemble
from neuroverdict.training.parallel import Progress, workers
from neuroverdict.training.prepared_cohort import prepare_cohort


def train(
    cohort: CohortLike,
    method: str = "riemann",
    *,
    settings: Mapping[str, object] | None = None,
    estimator: Any = None,
    label: str | None = None,
    positive: str | int | None = None,
    negative: str | int | None = None,
    task: str | None = None,
    session: str | None = None,
    norms: CohortLike | None = None,
    options: Options = None,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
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
    estimator : scikit-learn classifier or pipeline, optional
        Used in place of the method's own. A clone is fitted inside each fold to the rows that
        `features` gives, with the label 1 for the positive class.
    label : str, optional
        The column that holds the classes, or a rule such as `"panss<88.5"`.
    positive : str, optional
        The class whose probability is given. It is needed unless the other class is plainly named
        as the control.
    negative : str, optional
        The class to compare with `positive`. Subjects with any other label are left out.
    task : str, optional
        The task to take from a BIDS folder.
    session : str, optional
        The session to take from a BIDS folder or a table. `"a,b"` plays both as one recording.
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
    people = Cohort(cohort, label=label, task=task, session=session, options=options)
    with workers(jobs, dask, progress) as pool:
        prepared = prepare_cohort(people, recipe, pool, positive, negative, norms, cache)
        fit = fit_ensemble(prepared.dataset, recipe.error_target, seed, pool)
    y = prepared.dataset.y
    balanced = np.mean([np.mean((fit.scores[y == side] > 0) == side) for side in (0, 1)])
    landmarks = [mark for own in prepared.dataset.of_method(0) for mark in own.landmarks]
    files = [fingerprint(digest) for case in prepared.cases for digest in case.digests]
    description = Description(
        method=method,
        classes=prepared.classes,
        n_subjects=len({case.subject for case in prepared.cases}),
        validation={
            "auc": auc(y, fit.scores),
            "balanced_accuracy": float(balanced),
            **fit.decisions,
        },
        simulated=prepared.simulated,
        warnings=tuple(prepared.confounds),
        recordings=tuple(sorted(files + landmarks)),
    )
    return make_model(description, fit.ensemble, warnings=prepared.warnings)


@protecting_inputs()
def evaluate(
    cohort: CohortLike,
    method: str = "riemann",
    *,
    settings: Mapping[str, object] | None = None,
    estimator: Any = None,
    folds: int | Literal["loso", "site"] = 10,
    repeats: int = 1,
    permutations: int = 0,
    label: str | None = None,
    positive: str | int | None = None,
    negative: str | int | None = None,
    task: str | None = None,
    session: str | None = None,
    norms: CohortLike | None = None,
    options: Options = None,
    seed: int = 0,
    report: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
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
    people = Cohort(cohort, label=label, task=task, session=session, options=options)
    with workers(jobs, dask, progress) as pool:
        prepared = prepare_cohort(people, recipe, pool, positive, negative, norms, cache)
        validation = validate(prepared, scheme, pool)
    if report is not None:
        from neuroverdict.report.cohort.page import write_report

        write_report(prepared, validation, Path(report), overwrite)
    return validation.evaluation


def predict(
    cohort: CohortLike,
    model: ModelLike,
    *,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
    options: Options = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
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
    people = Cohort(
        cohort,
        label=label,
        task=task,
        session=session,
        options=options,
        labelled=False,
        strict=False,
    )
    with workers(jobs, dask, progress) as pool:
        judge = partial(_predict_case, model)
        found = people.extract(model.ensemble.members, pool, stage="Recordings", summarise=judge)
    results: list[SubjectResult] = found.summaries
    warnings = [*people.warnings, *standing_notes(model), *found.warnings, *found.repeats]
    if strange := sorted({str(r.label) for r in results if r.label not in (*model.classes, None)}):
        warnings.append(
            f"The model's classes are {' and '.join(model.classes)}, so the metrics leave out "
            f"those labelled {', '.join(strange[:12])}."
        )
    if seen := found.known_to(model):
        warnings.append(
            f"The model was trained on the recordings of {len(seen)} of these {len(results)} "
            f"subjects: {listed(seen, 100)}. Their verdicts, and the metrics, are too good to say "
            "anything of new people. Use `evaluate` for those."
        )
    if others := sum(bool(setup_differences(model.ensemble.setups, c.info)) for c in found.cases):
        warnings.append(
            f"{others} of {len(results)} subjects were recorded with another set-up than the "
            "model's. Their probabilities are untested, and none is decided. See "
            "`neuroverdict adapt`."
        )
    summary = Summary([results], model.classes, measure_confounds(found), cross_validated=False)
    return summary.evaluation(
        model.method,
        warnings,
        simulated=model.simulated or found.simulated,
        estimates=estimate_metrics(results, found.cases),
        conclusion="" if seen or found.repeats else summary.conclusion(model.method),
    )


def _predict_case(model: CohortModel, case: Case, checkpoints: list[Checkpoints]) -> SubjectResult:
    ensemble = model.ensemble
    history = predict_over_time(ensemble, checkpoints, ensemble.setup_findings(case.info))
    result = subject_result(case, checkpoints, history, model.classes)
    for member, own in zip(ensemble.members, checkpoints, strict=True):
        if cause := shortage(member.method, [own]):
            result.warnings.append(cause)
    result.warnings.extend(checkpoints[0].notices)
    return result


def _check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"The option `seed` takes a whole number from 0 up, not {seed}.")
