"""A labelled cohort, checked and reduced to feature checkpoints, for training and evaluation."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Ints, Marker, Mask, StreamInfo
from neuroverdict.models.decision.setups import Setup
from neuroverdict.models.method import Method, Survey, TrainingSet
from neuroverdict.models.montage import beyond_repair, choose_montage
from neuroverdict.models.recipe import Recipe
from neuroverdict.streaming.markers import count_label
from neuroverdict.training.cohorts.cases import Case, Cohort, CohortLike, read_cohort
from neuroverdict.training.cohorts.labels import order_classes
from neuroverdict.training.confounds import (
    Confounds,
    confound_warnings,
    measure_confounds,
    signal_warnings,
)
from neuroverdict.training.features.cache import cache_folder
from neuroverdict.training.features.checkpoints import Checkpoints
from neuroverdict.training.features.extraction import (
    describe_case,
    extract,
    find_copies,
    find_repeat,
    oddities,
    shortage,
)
from neuroverdict.training.parallel import Workers

_FEW = 0.1
FEWEST_SUBJECTS = 4
"""Of each class: one to test, one to calibrate on, and two to fit and choose among."""


@dataclass(frozen=True)
class CohortDataset:
    """Cases as a fit sees them: numbers only."""

    methods: Sequence[Method[Any]]
    checkpoints: Sequence[Sequence[Checkpoints]]
    """By case, then by method."""
    y: Ints
    groups: Ints
    columns: Mapping[str, Array]
    norms: Sequence[Array | None]
    """By method."""
    confounds: Confounds = field(default_factory=dict)
    setups: Sequence[Setup] = ()
    """By case."""

    def subset(self, kept: Mask) -> "CohortDataset":
        """The cases for which `kept` is true."""
        return replace(
            self,
            checkpoints=list(compress(self.checkpoints, kept)),
            y=self.y[kept],
            groups=self.groups[kept],
            columns={name: values[kept] for name, values in self.columns.items()},
            confounds={name: values[kept] for name, values in self.confounds.items()},
            setups=list(compress(self.setups, kept)),
        )

    def training(self, index: int, seed: int) -> TrainingSet:
        """The rows that method number `index` is fitted on."""
        examples = [own[index].examples(self.methods[index].averaging) for own in self.checkpoints]
        case = np.repeat(np.arange(len(examples)), [len(rows) for rows in examples])
        columns = {name: values[case] for name, values in self.columns.items()}
        X = np.vstack(examples)
        return TrainingSet(X, self.y[case], self.groups[case], seed, self.norms[index], columns)


@dataclass(frozen=True)
class PreparedCohort:
    """A cohort that is ready to be trained on, with all that reading it found."""

    recipe: Recipe
    classes: tuple[str, str]
    cases: list[Case]
    """Those with evidence, in the order of `dataset`."""
    dataset: CohortDataset
    unscored: Sequence[tuple[Case, Sequence[Checkpoints]]]
    simulated: bool
    warnings: list[str]
    confounds: list[str]
    """Those of the warnings that are about confounds. They name no subject."""
    digests: list[str]
    """Of the contents of the recordings that `cases` have."""


def prepare_study(
    cohort: CohortLike,
    recipe: Recipe,
    pool: Workers,
    positive: str | int | None = None,
    label: str | None = None,
    task: str | None = None,
    norms: CohortLike | None = None,
    options: SourceOptions | None = None,
    *,
    cache: bool = True,
    session: str | None = None,
    negative: str | int | None = None,
) -> PreparedCohort:
    """Read and check a cohort, settle the methods on it, and extract everyone's features."""
    if norms is not None and recipe.estimator is not None:
        raise InputError("An estimator of your own scales its features itself. Leave out norms.")
    if norms is not None and not any(kind.takes_norms for kind, _ in recipe.parts):
        raise InputError(f"{recipe.name} has no use for --norms. Leave it out.")
    table = read_cohort(cohort, label=label, task=task, options=options, session=session)
    cases, classes, on_classes = _two_classes(table, positive, negative)
    _check_sizes(cases, classes, "Add subjects.")
    healthy = [] if norms is None else read_cohort(norms, labelled=False, options=options).cases
    infos, digests = zip(*map(describe_case, cases + healthy), strict=True)
    if repeat := find_repeat(cases + healthy, digests):
        raise InputError(repeat)
    lacking = _without_channels(cases, infos, recipe)
    absent = [(cases[i], ()) for i in lacking]
    present = [i not in lacking for i in range(len(infos))]
    cases = list(compress(cases, present))
    infos, digests = tuple(compress(infos, present)), tuple(compress(digests, present))
    numeric = dict.fromkeys(name for case in cases for name in case.numbers)
    methods, notes = recipe.settle(survey_cohort(cases, infos))
    extracted = extract(cases + healthy, digests, methods, pool, cache_folder() if cache else None)
    if copies := find_copies(cases + healthy, extracted):
        raise InputError(copies)
    all_checkpoints, healthy_checkpoints = extracted[: len(cases)], extracted[len(cases) :]

    y = np.array([classes.index(str(case.label)) for case in cases])
    warnings = [*table.warnings, *on_classes, *(t for info in infos for t in info.warnings), *notes]
    scored, on_evidence = _with_evidence(cases, methods, all_checkpoints)
    kept = list(compress(cases, scored))
    _check_sizes(kept, classes, " ".join(on_evidence[:1]))
    dataset = CohortDataset(
        methods,
        all_checkpoints,
        y,
        np.unique([case.subject for case in cases], return_inverse=True)[1],
        {name: np.array([case.numbers.get(name, np.nan) for case in cases]) for name in numeric},
        [_norms(m, [own[i] for own in healthy_checkpoints]) for i, m in enumerate(methods)],
        measure_confounds(cases, infos[: len(cases)], methods, all_checkpoints),
        [Setup.of(info) for info in infos[: len(cases)]],
    ).subset(scored)
    unscored = [*compress(zip(cases, all_checkpoints, strict=True), ~scored), *absent]
    simulated = any(info.simulated for info in infos)
    warnings += [*on_evidence, *lacking.values()]
    confounds = confound_warnings(dataset.confounds, dataset.y, classes)
    for i, method in enumerate(methods):
        own = [each[i] for each in dataset.checkpoints]
        confounds += signal_warnings(np.array([c.traits[-1] for c in own]), dataset.y, classes)
        warnings += oddities(method, kept, own) + _repairs(kept, own)
    confounds, warnings = (list(dict.fromkeys(each)) for each in (confounds, confounds + warnings))
    used = [digest for own in compress(digests, scored) for digest in own]
    return PreparedCohort(
        recipe, classes, kept, dataset, unscored, simulated, warnings, confounds, used
    )


def _two_classes(
    table: Cohort, positive: str | int | None, negative: str | int | None
) -> tuple[list[Case], tuple[str, str], list[str]]:
    """The cases of the two classes to compare, those classes, and a note on any others."""
    if positive is None and negative is None:
        positive = table.positive
    named = (None if name is None else str(name) for name in (positive, negative))
    classes = order_classes((str(case.label) for case in table.cases), *named)
    others = Counter(case.label for case in table.cases if case.label not in classes)
    counts = listed([f"{count} × {name}" for name, count in others.items()])
    notes = [f"Subjects with other labels are left out: {counts}."] if others else []
    return [case for case in table.cases if case.label in classes], classes, notes


def _without_channels(
    cases: Sequence[Case], infos: Sequence[StreamInfo], recipe: Recipe
) -> dict[int, str]:
    """The few cases who lack channels that cannot be rebuilt, with a warning on each.

    Leaving them out costs less than taking those channels from everyone.
    """
    counts = Counter(name for info in infos for name in info.names)
    usual = {name for name, count in counts.items() if count >= (1 - _FEW) * len(infos)}
    odd = [i for i in range(len(cases)) if not usual <= set(infos[i].names)]
    if not 0 < len(odd) <= _FEW * len(cases):
        return {}
    whole = [info for i, info in enumerate(infos) if i not in odd]
    montages = [choose_montage(own, whole, kind.linked_ears)[0] for kind, own in recipe.parts]
    lost = {i: set().union(*(beyond_repair(m, [infos[i]]) for m in montages)) for i in odd}
    return {
        i: f"Subject {cases[i].subject} is left out, as they lack {listed(sorted(names), 12)}, "
        "which cannot be rebuilt. To keep them, leave those out with --set channels=A,B,..."
        for i, names in lost.items()
        if names
    }


def survey_cohort(cases: Sequence[Case], infos: Sequence[StreamInfo]) -> Survey:
    """What a method may know of a cohort when it settles its channels and settings."""
    numeric = Counter(name for case in cases for name in case.numbers)
    complete = {name: count == len(cases) for name, count in numeric.items()}
    return Survey(infos, complete, lambda: [_marker_counts(case) for case in cases])


def _marker_counts(case: Case) -> Counter[str]:
    counts: Counter[str] = Counter()
    with closing(case.open()) as source:
        for event in source.events():
            if isinstance(event, Marker):
                count_label(counts, event.label)
    return counts


def _check_sizes(cases: Sequence[Case], classes: tuple[str, str], remedy: str) -> None:
    for name in classes:
        if (count := sum(case.label == name for case in cases)) < FEWEST_SUBJECTS:
            raise InputError(
                f"The class '{name}' has too few usable subjects: {count}. "
                f"Each class needs at least {FEWEST_SUBJECTS}, and far more for a verdict to be "
                f"trusted. {remedy}"
            )


def _with_evidence(
    cases: Sequence[Case],
    methods: Sequence[Method[Any]],
    all_checkpoints: Sequence[Sequence[Checkpoints]],
) -> tuple[Mask, list[str]]:
    """Which cases gave evidence to every method, and why the others did not."""
    scored, warnings = np.ones(len(cases), bool), []
    for i, method in enumerate(methods):
        if cause := shortage(method, [own[i] for own in all_checkpoints]):
            raise InputError(f"{method.name} finds too little evidence in this cohort. {cause}")
        for row, (case, own) in enumerate(zip(cases, all_checkpoints, strict=True)):
            if scored[row] and not own[i].accepted:
                scored[row] = False
                warnings.append(f"Subject {case.subject} is left out. {shortage(method, [own[i]])}")
    return scored, warnings


def _repairs(cases: Sequence[Case], all_checkpoints: Sequence[Checkpoints]) -> list[str]:
    repaired = [
        f"{case.subject} ({', '.join(checkpoints.interpolated)})"
        for case, checkpoints in zip(cases, all_checkpoints, strict=True)
        if checkpoints.interpolated
    ]
    text = f"Bad channels were rebuilt from the others in {listed(repaired, 20)}."
    return [text] if repaired else []


def _norms(method: Method[Any], all_checkpoints: Sequence[Checkpoints]) -> Array | None:
    if not all_checkpoints or not method.takes_norms:
        return None
    examples = [own.examples(method.averaging) for own in all_checkpoints if own.accepted]
    if len(examples) < FEWEST_SUBJECTS:
        raise InputError(
            f"--norms has {len(examples)} subjects with usable evidence, and needs at least "
            f"{FEWEST_SUBJECTS}. {shortage(method, all_checkpoints) or 'Add subjects.'}"
        )
    return np.vstack(examples)
