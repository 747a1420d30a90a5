"""Nested subject-wise validation: all of training, calibration included, runs inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import mode
from typing import Literal

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Ints, Mask
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.training.evaluation.metrics import auc, estimate_metrics, even_if_none
from neuroverdict.training.evaluation.results import (
    Evaluation,
    TimedPrediction,
    predict_over_time,
    subject_result,
)
from neuroverdict.training.evaluation.summary import Summary
from neuroverdict.training.fitting import fit_ensemble
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import FEWEST_SUBJECTS, CohortDataset, PreparedCohort


@dataclass(frozen=True)
class Scheme:
    """How a cohort is split, and how often the validation is repeated."""

    folds: int | Literal["loso", "site"] = 10
    repeats: int = 1
    permutations: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        is_count = isinstance(self.folds, int | np.integer) and self.folds >= 2
        if not is_count and self.folds not in ("loso", "site"):
            raise InputError(
                f"The option `folds` takes a number from 2 up, loso or site, not '{self.folds}'."
            )
        if self.repeats < 1 or self.permutations < 0:
            raise InputError(
                "The option `repeats` starts at 1, and `permutations` at 0. Give a larger number."
            )


@dataclass(frozen=True)
class Validation:
    """An evaluation, and the detail that a report draws on."""

    evaluation: Evaluation
    scheme: Scheme
    histories: list[list[TimedPrediction]]
    """For each of the cohort's cases, in the first repeat."""
    repeats: list[dict[str, float]]
    null_aucs: list[float]


@dataclass(frozen=True)
class _Tested:
    """One case under the model of the fold that left them out."""

    history: list[TimedPrediction]
    fold: int
    advice: str | None


def validate(cohort: PreparedCohort, scheme: Scheme, pool: Workers) -> Validation:
    """Metrics and their intervals are means over the repeats. The verdicts are the first one's."""
    dataset, cases = cohort.dataset, cohort.cases
    plans = [(dataset.y, scheme.seed + repeat) for repeat in range(scheme.repeats)]
    runs = _run(cohort, scheme, plans, pool, "Folds")
    results = [
        [
            subject_result(case, checkpoints, tested.history, cohort.classes, tested.fold)
            for case, checkpoints, tested in zip(cases, dataset.checkpoints, run, strict=True)
        ]
        for run in runs
    ]
    unscored = [
        subject_result(case, all_checkpoints, [], cohort.classes)
        for case, all_checkpoints in cohort.unscored
    ]
    results = [each + unscored for each in results]
    summary = Summary(results, cohort.classes, dataset.confounds, scheme.seed, cross_validated=True)

    rng = np.random.default_rng(scheme.seed)
    plans = [(shuffled_labels(dataset, rng), scheme.seed) for _ in range(scheme.permutations)]
    null_aucs = [
        auc(y, np.array([even_if_none(each.history[-1].prediction.probability) for each in run]))
        for (y, _), run in zip(
            plans, _run(cohort, scheme, plans, pool, "Permutations"), strict=True
        )
    ]
    as_good = sum(null >= summary.repeats[0]["auc"] for null in null_aucs)
    caveat = ", although a gross difference in the signal may explain that"
    evaluation = summary.evaluation(
        cohort.recipe.name,
        [*cohort.warnings, *_never_deciding(runs[0])],
        simulated=cohort.simulated,
        estimates=estimate_metrics(results[0][: len(cases)], cases),
        permutation_p=(as_good + 1) / (len(null_aucs) + 1) if null_aucs else None,
        conclusion=summary.conclusion(cohort.recipe.name, caveat if cohort.differs_grossly else ""),
    )
    histories = [each.history for each in runs[0]]
    return Validation(evaluation, scheme, histories, summary.repeats, null_aucs)


def _never_deciding(run: Sequence[_Tested]) -> list[str]:
    advice = {each.fold: each.advice for each in run}
    if not (given := [text for text in advice.values() if text]):
        return []
    return [f"In {len(given)} of {len(advice)} folds the model never decides. {mode(given)}"]


def shuffled_labels(dataset: CohortDataset, rng: np.random.Generator) -> Ints:
    """Labels change places between subjects, and within any subject who has both."""
    y = dataset.y.copy()
    rows_of_subject = np.bincount(dataset.groups)
    single = rows_of_subject[dataset.groups] == 1
    y[single] = rng.permutation(y[single])
    swapped = ~single & (rng.random(len(rows_of_subject)) < 0.5)[dataset.groups]
    y[swapped] = 1 - y[swapped]
    return y


def _run(
    cohort: PreparedCohort, scheme: Scheme, plans: list[tuple[Ints, int]], pool: Workers, stage: str
) -> list[list[_Tested]]:
    """For each plan of labels and seed, every case's verdicts under a model that never saw it."""
    tasks, owners = [], []
    for i, (y, seed) in enumerate(plans):
        dataset = replace(cohort.dataset, y=y)
        if scheme.folds == "site":
            folds = _site_folds(cohort, y)
        else:
            count = len(y) if scheme.folds == "loso" else scheme.folds
            folds = subject_folds(y, dataset.groups, count, seed)
        for fold, tested in enumerate(folds):
            if np.bincount(y[~tested], minlength=2).min() < FEWEST_SUBJECTS - 1:
                raise InputError(
                    f"With {scheme.folds} folds, a class has too few subjects left to train on. "
                    "Set the option `folds` to loso, or add subjects."
                )
            tasks.append((dataset, fold, tested, cohort.recipe.error_target, seed))
            owners.append(i)
    runs: list[dict[int, _Tested]] = [{} for _ in plans]
    for owner, histories in zip(owners, pool.map(stage, _test_fold, tasks), strict=True):
        runs[owner] |= histories
    return [[run[case] for case in sorted(run)] for run in runs]


def _site_folds(cohort: PreparedCohort, y: Ints) -> list[Mask]:
    """For each site, in the order of the table, which cases were recorded there."""
    cases, sites = cohort.cases, np.array([case.cell("site") for case in cohort.cases])
    if lacking := [case.subject for case in cases if not case.cell("site")]:
        raise InputError(
            "Leaving out one site at a time needs each subject's site, and there is none for "
            f"{listed(lacking)}. Fill in a column named site in the cohort table."
        )
    site_of = {case.subject: case.cell("site") for case in cases}
    if moved := [case.subject for case in cases if case.cell("site") != site_of[case.subject]]:
        raise InputError(
            f"A subject must stay in one fold, but these are at two sites: {listed(moved)}. "
            "Remove them, or use a number of folds."
        )
    folds = {site: sites == site for site in sites.tolist()}
    for site, tested in folds.items():
        if (left := np.bincount(y[~tested], minlength=2)).min() < FEWEST_SUBJECTS - 1:
            raise InputError(
                f"Without the site '{site}', the class '{cohort.classes[left.argmin()]}' has too "
                f"few subjects left to train on: {left.min()}. Add subjects of that class from "
                "another site, or use a number of folds."
            )
    return list(folds.values())


def _test_fold(
    dataset: CohortDataset, fold: int, tested: Mask, target: float, seed: int
) -> dict[int, _Tested]:
    fit = fit_ensemble(dataset.subset(~tested), target, seed, Workers())
    wanted = [member.fitted.wanted for member in fit.ensemble.members]
    results = {}
    for case in np.flatnonzero(tested).tolist():
        own = [c.only(w) for c, w in zip(dataset.checkpoints[case], wanted, strict=True)]
        results[case] = _Tested(predict_over_time(fit.ensemble, own), fold, fit.advice)
    return results
