"""A cohort, and the one way from its table to everyone's features."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from neuroverdict.acquisition.open import declare_inputs
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Ints, Marker, StreamInfo
from neuroverdict.models.decision.fitted_method import FittedMethod
from neuroverdict.models.method import Method, Survey
from neuroverdict.models.model import CohortModel
from neuroverdict.models.model_file import fingerprint
from neuroverdict.streaming.markers import count_label
from neuroverdict.training.cohorts.cases import Case, check_named_channels, named_channels
from neuroverdict.training.cohorts.listing import CohortLike, read_cohort
from neuroverdict.training.features.cache import (
    cache_path,
    load_checkpoints,
    prune,
    store_checkpoints,
)
from neuroverdict.training.features.checkpoints import Checkpoints, extract_checkpoints
from neuroverdict.training.features.landmarks import CopyFinder, is_copy
from neuroverdict.training.parallel import Workers


@dataclass(frozen=True)
class CohortFeatures:
    """What the recordings of a cohort gave."""

    cases: list[Case]
    methods: list[Method[Any]]
    checkpoints: list[list[Checkpoints]]
    """By case, then by method."""
    norms: list[list[Checkpoints]]
    """The same of the healthy people whom features are scaled against."""
    warnings: list[str]
    """Those of the recordings' descriptions."""
    simulated: bool

    def known_to(self, model: CohortModel) -> list[str]:
        """The subjects whose files, or copies of whose signal, the model was trained on."""
        return [
            case.subject
            for case, (own, *_) in zip(self.cases, self.checkpoints, strict=True)
            if was_trained_on(model, case, own.landmarks)
        ]


class Cohort:
    """The cases of a table, a BIDS folder, or mappings with the keys of a table's columns.

    With `labelled`, everyone needs a label. A recording that cannot be read is an error, and so is
    a signal that is listed twice, as it must be wherever something is fitted.
    """

    def __init__(
        self,
        path: CohortLike,
        *,
        label: str | None = None,
        task: str | None = None,
        session: str | None = None,
        options: Options = None,
        labelled: bool = True,
    ) -> None:
        self.options = source_options(options)
        self.cases, self.warnings, rule = read_cohort(
            path, label, task, session, self.options, labelled=labelled
        )
        for entry in (entry for case in self.cases for entry in case.entries):
            declare_inputs([entry.source], entry.options)
        named = (named_channels(self.options, case.info) for case in self.cases)
        check_named_channels(self.options, named)
        self.positive = rule.met
        """The class that a label rule makes positive."""
        self._norms: list[Case] = []

    def with_cases(self, cases: list[Case], norms: Sequence[Case] = ()) -> Self:
        """A cohort of these cases, and of any healthy people to scale their features against."""
        cohort = copy(self)
        cohort.cases, cohort._norms = cases, list(norms)
        return cohort

    def describe(self) -> list[StreamInfo]:
        """Open every recording, so that a bad one is refused before any long work."""
        infos = [case.info for case in self.cases + self._norms]
        _refuse_repeats(self.cases + self._norms)
        return infos

    def survey(self) -> Survey:
        """What a method may know of the cohort when it settles its channels and settings."""
        columns = numeric_columns(self.cases)
        return Survey(self.describe(), columns, lambda: list(map(marker_counts, self.cases)))

    def extract(
        self,
        parts: Sequence[Method[Any] | FittedMethod],
        pool: Workers,
        *,
        stage: str = "Features",
        cache: bool = False,
    ) -> CohortFeatures:
        """Read and describe every recording, reduce it to features, and refuse repeats.

        A fitted method gives only the features that it scores. Any other gives all, and those can
        come from the `cache`.
        """
        methods = [part.method if isinstance(part, FittedMethod) else part for part in parts]
        wanted = [
            part.fitted.wanted if isinstance(part, FittedMethod) else np.arange(part.n_features)
            for part in parts
        ]
        everyone, n_cases = self.cases + self._norms, len(self.cases)
        paths = [[cache_path(case, m) for m in methods] if cache else [] for case in everyone]
        found = [list(filter(None, map(load_checkpoints, own))) for own in paths]
        todo = [i for i, own in enumerate(found) if len(own) < len(methods)]
        tasks = [(everyone[i], methods, wanted) for i in todo]
        for i, result in zip(todo, pool.map(stage, _extract_case, tasks), strict=True):
            found[i], everyone[i].info, everyone[i].digests = result
            for path, checkpoints in zip(paths[i], found[i], strict=False):
                store_checkpoints(path, checkpoints)
        if cache and todo:
            prune()
        _refuse_repeats(everyone)
        _refuse_copies(everyone, found)
        return CohortFeatures(
            self.cases,
            methods,
            checkpoints=found[:n_cases],
            norms=found[n_cases:],
            warnings=list(dict.fromkeys(text for case in everyone for text in case.info.warnings)),
            simulated=any(case.info.simulated for case in everyone),
        )


def _extract_case(
    case: Case, methods: Sequence[Method[Any]], wanted: Sequence[Ints]
) -> tuple[list[Checkpoints], StreamInfo, list[str]]:
    return *extract_checkpoints(case, methods, wanted), case.digests


def numeric_columns(cases: Sequence[Case]) -> dict[str, bool]:
    """The table's columns of numbers, and whether every one of these cases has a value."""
    counts = Counter(name for case in cases for name in case.numbers)
    return {name: count == len(cases) for name, count in counts.items()}


def marker_counts(case: Case) -> Counter[str]:
    """Read a case's recordings, and count their markers by label."""
    counts: Counter[str] = Counter()
    with case.reading() as source:
        for event in source.events():
            if isinstance(event, Marker):
                count_label(counts, event.label)
    return counts


def was_trained_on(model: CohortModel, case: Case, landmarks: Sequence[str]) -> bool:
    """Whether the model has seen one of the case's files, or a copy of its signal."""
    known = set(model.description.recordings)
    same_file = not known.isdisjoint(map(fingerprint, case.digests))
    return same_file or is_copy(landmarks, len(known.intersection(landmarks)))


def _refuse_repeats(cases: Sequence[Case]) -> None:
    """Refuse the first recording that is listed twice."""
    seen: dict[str, tuple[Case, int]] = {}
    for case in cases:
        for entry, digest in zip(case.entries, case.digests, strict=True):
            if digest in seen:
                other, line = seen[digest]
                raise InputError(
                    f"The same recording is listed for subject {other.subject} (row {line}) and "
                    f"for subject {case.subject} (row {entry.line}). It counts twice, and "
                    "would leak across folds. Remove one of the rows."
                )
            seen[digest] = case, entry.line


def _refuse_copies(cases: Sequence[Case], all_checkpoints: Sequence[Sequence[Checkpoints]]) -> None:
    """Refuse cases who share some of their signal, although their files differ."""
    finder = CopyFinder[str]()
    pairs = [
        f"{other} and {case.subject}"
        for case, (own, *_) in zip(cases, all_checkpoints, strict=True)
        for other in finder.originals(case.subject, own.landmarks)
    ]
    if pairs:
        raise InputError(
            f"The same signal is listed twice, for these subjects: {listed(pairs, 50)}. It counts "
            "twice, and would leak across folds. Remove one of each pair."
        )
