"""Nested subject-wise validation: all of training, calibration included, runs inside each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Ints
from neuroverdict.models.cohorts.parallel import Workers
from neuroverdict.models.cohorts.study import FEWEST_SUBJECTS, Sample, Study
from neuroverdict.models.evaluation.metrics import Outcomes, auc, estimate_figures
from neuroverdict.models.evaluation.results import Evaluation, Moment, judge_course, subject_result
from neuroverdict.models.fitting import fit_panel
from neuroverdict.models.folds import Mask, subject_folds


@dataclass(frozen=True)
class Scheme:
    folds: int | Literal["loso"] = 10
    repeats: int = 1
    permutations: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.folds != "loso" and not (
            isinstance(self.folds, int | np.integer) and self.folds >= 2
        ):
            raise InputError(f"--folds takes a number from 2 up, or loso, not '{self.folds}'.")
        if self.repeats < 1 or self.permutations < 0:
            raise InputError(
                "--repeats starts at 1, and --permutations at 0. Give a larger number."
            )


@dataclass(frozen=True)
class Validation:
    """An evaluation, and the detail that a report draws on."""

    evaluation: Evaluation
    scheme: Scheme
    courses: list[list[Moment]]
    """For each of the study's cases, in the first repeat."""
    repeats: list[dict[str, float]]
    null_aucs: list[float]


def validate(study: Study, scheme: Scheme, pool: Workers) -> Validation:
    """Figures and their intervals are means over the repeats. The verdicts are the first one's."""
    sample, cases = study.sample, study.cases
    plans = [(sample.y, scheme.seed + repeat) for repeat in range(scheme.repeats)]
    runs = _run(study, scheme, plans, pool, "Folds")
    results = [
        [
            subject_result(*each, study.classes)
            for each in zip(cases, sample.traces, run, strict=True)
        ]
        for run in runs
    ]
    outcomes = [Outcomes(each, study.classes) for each in results]
    repeats = [outcome.figures() for outcome in outcomes]
    intervals = _means([outcome.intervals(scheme.seed) for outcome in outcomes])

    rng = np.random.default_rng(scheme.seed)
    plans = [(shuffled_labels(sample, rng), scheme.seed) for _ in range(scheme.permutations)]
    null_aucs = [
        auc(y, np.array([course[-1].judgement.probability for course in run]))
        for (y, _), run in zip(plans, _run(study, scheme, plans, pool, "Permutations"), strict=True)
    ]
    as_good = sum(null >= repeats[0]["auc"] for null in null_aucs)
    unscored = [subject_result(case, traces, [], study.classes) for case, traces in study.unscored]
    evaluation = Evaluation(
        method=study.recipe.name,
        positive=study.classes[1],
        simulated=study.simulated,
        n_subjects=len({result.subject for result in results[0] + unscored}),
        intervals={name: (low, high) for name, (low, high) in intervals.items()},
        estimates=estimate_figures(results[0], cases),
        permutation_p=(as_good + 1) / (len(null_aucs) + 1) if null_aucs else None,
        subjects=results[0] + unscored,
        warnings=study.warnings,
        **_means(repeats),
    )
    return Validation(evaluation, scheme, runs[0], repeats, null_aucs)


def _means(repeats: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for figures in repeats for name in figures)
    return {n: np.mean([f[n] for f in repeats if n in f], axis=0).tolist() for n in names}


def shuffled_labels(sample: Sample, rng: np.random.Generator) -> Ints:
    """Labels change places between subjects, and within any subject who has both."""
    y = sample.y.copy()
    rows_of_subject = np.bincount(sample.groups)
    single = rows_of_subject[sample.groups] == 1
    y[single] = rng.permutation(y[single])
    swapped = ~single & (rng.random(len(rows_of_subject)) < 0.5)[sample.groups]
    y[swapped] = 1 - y[swapped]
    return y


def _run(
    study: Study, scheme: Scheme, plans: list[tuple[Ints, int]], pool: Workers, stage: str
) -> list[list[list[Moment]]]:
    """For each plan of labels and seed, every case's course under a model that never saw it."""
    tasks, owners = [], []
    for i, (y, seed) in enumerate(plans):
        sample = replace(study.sample, y=y)
        count = len(y) if scheme.folds == "loso" else scheme.folds
        for tested in subject_folds(y, sample.groups, count, seed):
            if np.bincount(y[~tested], minlength=2).min() < FEWEST_SUBJECTS - 1:
                raise InputError(
                    f"With {scheme.folds} folds, a class has too few subjects left to train on. "
                    "Use --folds loso, or add subjects."
                )
            tasks.append((sample, tested, study.recipe.error_target, seed))
            owners.append(i)
    runs: list[dict[int, list[Moment]]] = [{} for _ in plans]
    for owner, courses in zip(owners, pool.map(stage, _test_fold, tasks), strict=True):
        runs[owner] |= courses
    return [[run[case] for case in sorted(run)] for run in runs]


def _test_fold(sample: Sample, tested: Mask, target: float, seed: int) -> dict[int, list[Moment]]:
    panel, _ = fit_panel(sample.subset(~tested), target, seed, Workers())
    wanted = [member.fitted.wanted for member in panel.members]
    return {
        case: judge_course(
            panel, [t.only(w) for t, w in zip(sample.traces[case], wanted, strict=True)]
        )
        for case in np.flatnonzero(tested).tolist()
    }
