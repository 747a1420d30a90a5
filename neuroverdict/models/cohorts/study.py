"""A labelled cohort, read, checked and reduced to traces: what training and evaluation work on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.cohorts.cache import cache_folder
from neuroverdict.models.cohorts.cohort import Case, CohortLike, read_cohort
from neuroverdict.models.cohorts.confounds import find_confounds, signal_confounds
from neuroverdict.models.cohorts.extraction import (
    describe_case,
    extract,
    find_repeat,
    oddities,
    shortage,
)
from neuroverdict.models.cohorts.labels import order_classes
from neuroverdict.models.cohorts.parallel import Workers
from neuroverdict.models.cohorts.trace import Trace
from neuroverdict.models.folds import Mask
from neuroverdict.models.method import Method, Survey, Training
from neuroverdict.models.recipe import Recipe

FEWEST_SUBJECTS = 4
"""Of each class: one to test, one to calibrate on, and two to fit and choose among."""


@dataclass(frozen=True)
class Sample:
    """Cases as a fit sees them: numbers only."""

    methods: Sequence[Method[Any]]
    traces: Sequence[Sequence[Trace]]
    """By case, then by method."""
    y: Ints
    groups: Ints
    columns: Mapping[str, Array]
    norms: Sequence[Array | None]
    """By method."""

    def subset(self, kept: Mask) -> "Sample":
        return replace(
            self,
            traces=[self.traces[i] for i in np.flatnonzero(kept).tolist()],
            y=self.y[kept],
            groups=self.groups[kept],
            columns={name: values[kept] for name, values in self.columns.items()},
        )

    def training(self, member: int, seed: int) -> Training:
        examples = [own[member].examples(self.methods[member].banking) for own in self.traces]
        case = np.repeat(np.arange(len(examples)), [len(rows) for rows in examples])
        columns = {name: values[case] for name, values in self.columns.items()}
        X = np.vstack(examples)
        return Training(X, self.y[case], self.groups[case], seed, self.norms[member], columns)


@dataclass(frozen=True)
class Study:
    recipe: Recipe
    classes: tuple[str, str]
    cases: list[Case]
    """Those with evidence, in the order of `sample`."""
    sample: Sample
    unscored: Sequence[tuple[Case, Sequence[Trace]]]
    simulated: bool
    warnings: list[str]


def prepare_study(
    cohort: CohortLike,
    recipe: Recipe,
    pool: Workers,
    positive: str | None = None,
    label: str | None = None,
    task: str | None = None,
    norms: CohortLike | None = None,
    options: SourceOptions | None = None,
    *,
    cache: bool = True,
) -> Study:
    if norms is not None and not any(kind.takes_norms for kind, _ in recipe.parts):
        raise InputError(f"{recipe.name} has no use for --norms. Leave it out.")
    table = read_cohort(cohort, label=label, task=task, options=options)
    cases = table.cases
    positive = table.positive if positive is None else str(positive)
    classes = order_classes((str(case.label) for case in cases), positive)
    _check_sizes(cases, classes, "Add subjects.")
    healthy = [] if norms is None else read_cohort(norms, labelled=False, options=options).cases
    infos, digests = zip(*map(describe_case, cases + healthy), strict=True)
    if repeat := find_repeat(cases + healthy, digests):
        raise InputError(repeat)
    numeric = Counter(name for case in cases for name in case.numbers)
    survey = Survey(infos, {name: count == len(cases) for name, count in numeric.items()})
    methods, notes = recipe.settle(survey)
    traces = extract(cases + healthy, digests, methods, pool, cache_folder() if cache else None)
    traces, healthy_traces = traces[: len(cases)], traces[len(cases) :]

    y = np.array([classes.index(str(case.label)) for case in cases])
    warnings = [*table.warnings, *(text for info in infos for text in info.warnings), *notes]
    warnings += find_confounds(cases, infos[: len(cases)], y, classes)
    scored, on_evidence = _with_evidence(cases, methods, traces)
    kept = [case for case, keep in zip(cases, scored, strict=True) if keep]
    _check_sizes(kept, classes, " ".join(on_evidence[:1]))
    sample = Sample(
        methods,
        traces,
        y,
        np.unique([case.subject for case in cases], return_inverse=True)[1],
        {name: np.array([case.numbers.get(name, np.nan) for case in cases]) for name in numeric},
        [_norms(m, [own[i] for own in healthy_traces]) for i, m in enumerate(methods)],
    ).subset(scored)
    unscored = [(cases[i], traces[i]) for i in np.flatnonzero(~scored)]
    simulated = any(info.simulated for info in infos)
    warnings += on_evidence
    for i, method in enumerate(methods):
        own = [each[i] for each in sample.traces]
        warnings += signal_confounds(own, sample.y, classes) + oddities(method, kept, own)
    return Study(recipe, classes, kept, sample, unscored, simulated, list(dict.fromkeys(warnings)))


def _check_sizes(cases: Sequence[Case], classes: tuple[str, str], remedy: str) -> None:
    for name in classes:
        if (count := sum(case.label == name for case in cases)) < FEWEST_SUBJECTS:
            raise InputError(
                f"The class '{name}' has too few usable subjects: {count}. "
                f"Each class needs at least {FEWEST_SUBJECTS}, and far more for a verdict to be "
                f"trusted. {remedy}"
            )


def _with_evidence(
    cases: Sequence[Case], methods: Sequence[Method[Any]], traces: Sequence[Sequence[Trace]]
) -> tuple[Mask, list[str]]:
    """Which cases gave evidence to every method, and why the others did not."""
    scored, warnings = np.ones(len(cases), bool), []
    for i, method in enumerate(methods):
        if cause := shortage(method, [own[i] for own in traces]):
            raise InputError(f"{method.name} finds too little evidence in this cohort. {cause}")
        for row, (case, own) in enumerate(zip(cases, traces, strict=True)):
            if scored[row] and not own[i].accepted:
                scored[row] = False
                warnings.append(f"Subject {case.subject} is left out. {shortage(method, [own[i]])}")
    return scored, warnings


def _norms(method: Method[Any], traces: Sequence[Trace]) -> Array | None:
    if not traces or not method.takes_norms:
        return None
    examples = [trace.examples(method.banking) for trace in traces if trace.accepted]
    if len(examples) < FEWEST_SUBJECTS:
        raise InputError(
            f"--norms has {len(examples)} subjects with usable evidence, and needs at least "
            f"{FEWEST_SUBJECTS}. {shortage(method, traces) or 'Add subjects.'}"
        )
    return np.vstack(examples)
