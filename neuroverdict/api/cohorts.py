"""The three jobs on a cohort: train, evaluate and predict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from neuroverdict.acquisition.source import Options
from neuroverdict.api.verdict_table import judge_archive
from neuroverdict.archive.batch import BatchPlan, open_batch
from neuroverdict.archive.listing import list_archive
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.output import check_target
from neuroverdict.models.model import (
    CohortModel,
    Model,
    ModelLike,
    as_model,
    make_model,
    model_digest,
)
from neuroverdict.models.model_file import Description, fingerprint
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.cohorts.listing import CohortLike
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.evaluation.results import (
    Evaluation,
)
from neuroverdict.training.evaluation.validation import Scheme, validate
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


@protecting_inputs()
def predict(
    cohort: CohortLike,
    model: ModelLike,
    *,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
    options: Options = None,
    table: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Give each subject's final verdict, with metrics if the cohort has the model's labels.

    A recording that fails does not stop the others. A warning names any recording that the model
    was trained on. The parameters that are not listed here are those of `train`.

    Parameters
    ----------
    cohort : path-like, DataFrame, list or recording
        A table with the columns subject and path, or a BIDS folder. A recording, or each of those
        in a list or under any other folder, stands for one subject without a label.
    model : Model or path-like
        A model of a cohort, its file, or `"alpha-t4"`.
    table : path-like, optional
        A CSV or TSV file in which each row is saved as it comes.
    resume : bool
        Whether to continue `table`, with only what is missing, has failed or has changed.
    overwrite : bool
        Whether to replace a table that exists.

    Returns
    -------
    Evaluation
        Each of its `subjects` has its `path`, and an `error` if it failed. Its `warnings` sum up
        the failures by their cause.

    Raises
    ------
    InputError
        If an argument cannot be used, or if the only recording fails and there is no `table`.

    Examples
    --------
    >>> result = nv.predict("archive", "model.nvm", table="verdicts.csv", resume=True)
    >>> result.to_dataframe()
    """
    loaded = as_model(model)
    if not isinstance(loaded, CohortModel):
        raise InputError("A decoder gives no verdict on a whole person. Use `run --model` with it.")
    name = loaded.method if isinstance(model, Model) else Path(model).name
    terms = {"the command": "predict", "the model": (digest := model_digest(loaded))}
    archive = list_archive(cohort, options, label, task, session)
    plan = BatchPlan(table, resume, overwrite, jobs, dask, progress)
    with open_batch(archive, terms, plan) as batch:
        return judge_archive(batch, loaded, name, digest)


def _check_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"The option `seed` takes a whole number from 0 up, not {seed}.")
