"""A labelled cohort, checked and reduced to feature checkpoints, for training and evaluation."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Ints, Mask, StreamInfo
from neuroverdict.models.decision.out_of_distribution import TRAITS, outlying
from neuroverdict.models.decision.setups import Setup
from neuroverdict.models.method import Method, TrainingSet
from neuroverdict.models.montage import beyond_repair, choose_montage
from neuroverdict.models.recipe import Recipe
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import Cohort, CohortFeatures
from neuroverdict.training.cohorts.labels import order_classes
from neuroverdict.training.cohorts.listing import CohortLike
from neuroverdict.training.confounds import (
    Confounds,
    confound_warnings,
    measure_confounds,
    signal_warnings,
)
from neuroverdict.training.features.checkpoints import Checkpoints, shortage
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

    @classmethod
    def of(cls, found: CohortFeatures, classes: Sequence[str]) -> "CohortDataset":
        """From cases who all have one of the `classes`."""
        cases, methods = found.cases, found.methods
        numeric = dict.fromkeys(name for case in cases for name in case.numbers)
        return cls(
            methods,
            found.checkpoints,
            np.array([classes.index(str(case.label)) for case in cases]),
            np.unique([case.subject for case in cases], return_inverse=True)[1],
            {name: np.array([c.numbers.get(name, np.nan) for c in cases]) for name in numeric},
            [_norms(method, [own[i] for own in found.norms]) for i, method in enumerate(methods)],
            measure_confounds(found),
            [Setup.of(case.info) for case in cases],
        )

    def of_method(self, index: int) -> list[Checkpoints]:
        """Each case's checkpoints for method number `index`."""
        return [own[index] for own in self.checkpoints]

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
        examples = [own.examples(self.methods[index].averaging) for own in self.of_method(index)]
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
    differs_grossly: bool
    """Whether the classes' signals differ so, which no adjustment allows for."""


def prepare_cohort(
    cohort: Cohort,
    recipe: Recipe,
    pool: Workers,
    positive: str | int | None = None,
    negative: str | int | None = None,
    norms: CohortLike | None = None,
    cache: bool = True,
) -> PreparedCohort:
    """Check a cohort, settle the methods on it, and extract everyone's features."""
    if norms is not None and recipe.estimator is not None:
        raise InputError("An estimator of your own scales its features itself. Leave out norms.")
    if norms is not None and not any(kind.takes_norms for kind, _ in recipe.parts):
        raise InputError(f"{recipe.name} has no use for the option `norms`. Leave it out.")
    cases, classes, on_classes = _two_classes(cohort, positive, negative)
    _check_sizes(cases, classes, "Add subjects.")
    healthy = [] if norms is None else Cohort(norms, options=cohort.options, labelled=False).cases
    lacking = _without_channels(cases, cohort.with_cases(cases, healthy).describe(), recipe)
    cohort = cohort.with_cases([c for i, c in enumerate(cases) if i not in lacking], healthy)
    methods, notes = recipe.settle(cohort.survey())
    found = cohort.extract(methods, pool, cache=cache)

    scored, on_evidence = _with_evidence(found)
    kept = list(compress(found.cases, scored))
    _check_sizes(kept, classes, " ".join(on_evidence[:1]))
    dataset = CohortDataset.of(found, classes).subset(scored)
    unscored = list(compress(zip(found.cases, found.checkpoints, strict=True), ~scored))
    unscored += [(cases[i], []) for i in lacking]
    warnings = [*cohort.warnings, *on_classes, *found.warnings, *notes, *on_evidence]
    warnings += lacking.values()
    gross = []
    for i, method in enumerate(methods):
        own = dataset.of_method(i)
        traits = np.array([checkpoints.traits[-1] for checkpoints in own])
        gross += signal_warnings(traits, dataset.y, classes)
        warnings += _oddities(method, kept, own, traits)
    confounds = confound_warnings(dataset.confounds, dataset.y, classes) + gross
    confounds, warnings = (list(dict.fromkeys(each)) for each in (confounds, confounds + warnings))
    return PreparedCohort(
        recipe, classes, kept, dataset, unscored, found.simulated, warnings, confounds, bool(gross)
    )


def _two_classes(
    cohort: Cohort, positive: str | int | None, negative: str | int | None
) -> tuple[list[Case], tuple[str, str], list[str]]:
    """The cases of the two classes to compare, those classes, and a note on any others."""
    if positive is None and negative is None:
        positive = cohort.positive
    named = (None if name is None else str(name) for name in (positive, negative))
    classes = order_classes((str(case.label) for case in cohort.cases), *named)
    others = Counter(case.label for case in cohort.cases if case.label not in classes)
    counts = listed([f"{count} × {name}" for name, count in others.items()])
    notes = [f"Subjects with other labels are left out: {counts}."] if others else []
    return [case for case in cohort.cases if case.label in classes], classes, notes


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


def _check_sizes(cases: Sequence[Case], classes: tuple[str, str], remedy: str) -> None:
    for name in classes:
        if (count := sum(case.label == name for case in cases)) < FEWEST_SUBJECTS:
            raise InputError(
                f"The class '{name}' has too few usable subjects: {count}. "
                f"Each class needs at least {FEWEST_SUBJECTS}, and far more for a verdict to be "
                f"trusted. {remedy}"
            )


def _with_evidence(found: CohortFeatures) -> tuple[Mask, list[str]]:
    """Which cases gave evidence to every method, and why the others did not."""
    scored, warnings = np.ones(len(found.cases), bool), []
    for i, method in enumerate(found.methods):
        if cause := shortage(method, [own[i] for own in found.checkpoints]):
            raise InputError(f"{method.name} finds too little evidence in this cohort. {cause}")
        for row, (case, own) in enumerate(zip(found.cases, found.checkpoints, strict=True)):
            if scored[row] and not own[i].accepted:
                scored[row] = False
                warnings.append(f"Subject {case.subject} is left out. {shortage(method, [own[i]])}")
    return scored, warnings


def _oddities(
    method: Method[Any], cases: Sequence[Case], checkpoints: Sequence[Checkpoints], traits: Array
) -> Iterator[str]:
    """What sets some of the training subjects' evidence apart from the others'."""
    subjects = [case.subject for case in cases]
    pairs = list(zip(subjects, checkpoints, strict=True))
    yield from (f"Subject {subject}: {text}" for subject, own in pairs for text in own.notices)
    for trait, is_odd in zip(TRAITS, outlying(traits).T, strict=True):
        if odd := list(compress(subjects, is_odd)):
            yield f"The {trait} is far from the cohort's in {listed(odd)}. Inspect them."
    if isinstance(method.segmentation, Epochs):
        for event in method.segmentation.spans:
            if lacking := [subject for subject, own in pairs if event not in own.conditions]:
                who = "any subject" if len(lacking) == len(cases) else listed(lacking)
                yield f"No epoch of '{event}' was accepted from {who}."
    repaired = [f"{s} ({', '.join(own.interpolated)})" for s, own in pairs if own.interpolated]
    if repaired:
        yield f"Bad channels were rebuilt from the others in {listed(repaired, 20)}."


def _norms(method: Method[Any], all_checkpoints: Sequence[Checkpoints]) -> Array | None:
    if not all_checkpoints or not method.takes_norms:
        return None
    examples = [own.examples(method.averaging) for own in all_checkpoints if own.accepted]
    if len(examples) < FEWEST_SUBJECTS:
        raise InputError(
            f"The option `norms` has {len(examples)} subjects with usable evidence, and needs at "
            f"least {FEWEST_SUBJECTS}. {shortage(method, all_checkpoints) or 'Add subjects.'}"
        )
    return np.vstack(examples)
