"""A cohort, and the one way from its table to everyone's features."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Ints, Marker, StreamInfo
from neuroverdict.models.decision.fitted_method import FittedMethod
from neuroverdict.models.method import Method, Survey
from neuroverdict.models.model import CohortModel
from neuroverdict.models.model_file import fingerprint
from neuroverdict.streaming.markers import count_label
from neuroverdict.training.cohorts.bids import PARAMS
from neuroverdict.training.cohorts.cases import Case, read_cases
from neuroverdict.training.cohorts.labels import LabelRule
from neuroverdict.training.cohorts.listing import CohortLike, list_recordings
from neuroverdict.training.features.cache import (
    cache_path,
    load_checkpoints,
    prune,
    store_checkpoints,
)
from neuroverdict.training.features.checkpoints import Checkpoints, extract_checkpoints
from neuroverdict.training.features.landmarks import is_copy
from neuroverdict.training.parallel import Workers

Summarise = Callable[[Case, list[Checkpoints]], Any]


@dataclass(frozen=True)
class CohortFeatures:
    """What the recordings of a cohort gave."""

    cases: list[Case]
    methods: list[Method[Any]]
    checkpoints: list[list[Checkpoints]]
    """By case, then by method."""
    norms: list[list[Checkpoints]]
    """The same of the healthy people whom features are scaled against."""
    summaries: list[Any]
    """By case, what `summarise` returned."""
    repeats: list[str]
    """A warning if some signal is listed twice."""
    warnings: list[str]
    """Those of the recordings' descriptions."""
    simulated: bool

    def known_to(self, model: CohortModel) -> list[str]:
        """The subjects whose files, or copies of whose signal, the model was trained on."""
        known = set(model.description.recordings)
        return [
            case.subject
            for case, (own, *_) in zip(self.cases, self.checkpoints, strict=True)
            if known.intersection(map(fingerprint, case.digests))
            or is_copy(own.landmarks, len(known.intersection(own.landmarks)))
        ]


class Cohort:
    """The cases of a table, a BIDS folder, or mappings with the keys of a table's columns.

    With `labelled`, everyone needs a label. With `strict`, a signal that is listed twice is an
    error, as it must be wherever something is fitted.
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
        strict: bool = True,
    ) -> None:
        self.options, self._strict = source_options(options), strict
        params = dict(self.options.params)
        choices = {key: params.pop(key) for key in PARAMS if key in params}
        table, sources = list_recordings(path, task, session, choices, labelled)
        if not table.rows:
            raise InputError(f"{table.path} lists no recordings. Add a row for each.")
        usual = [name for name in ("label", "group", "diagnosis") if name in table.columns]
        rule = LabelRule.parse(label or next(iter(usual), "label"))
        lacking = [name for name in rule.columns if name not in table.columns]
        if lacking and (labelled or label):
            raise InputError(
                f"{table.path} has no column '{lacking[0]}'. Its columns are "
                f"{', '.join(table.columns)}. Name the one that holds the classes with the option "
                "`label`."
            )
        options = replace(self.options, params=params)
        self.cases, self.warnings = read_cases(
            table, sources, rule, options, labelled=labelled, join_sessions=bool(session)
        )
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
        self._refuse(_find_repeat(self.cases + self._norms))
        return infos

    def survey(self) -> Survey:
        """What a method may know of the cohort when it settles its channels and settings."""
        numeric = Counter(name for case in self.cases for name in case.numbers)
        complete = {name: count == len(self.cases) for name, count in numeric.items()}
        return Survey(self.describe(), complete, lambda: list(map(_marker_counts, self.cases)))

    def extract(
        self,
        parts: Sequence[Method[Any] | FittedMethod],
        pool: Workers,
        *,
        stage: str = "Features",
        cache: bool = False,
        summarise: Summarise | None = None,
    ) -> CohortFeatures:
        """Read and describe every recording, reduce it to features, and look for repeats.

        A fitted method gives only the features that it scores. Any other gives all, and those can
        come from the `cache`. With `summarise`, a worker returns its result in place of features.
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
        tasks = [(everyone[i], methods, wanted, summarise) for i in todo]
        summaries = []
        for i, result in zip(todo, pool.map(stage, _extract_case, tasks), strict=True):
            found[i], everyone[i].info, everyone[i].digests, summary = result
            summaries.append(summary)
            for path, checkpoints in zip(paths[i], found[i], strict=False):
                store_checkpoints(path, checkpoints)
        if cache and todo:
            prune()
        repeat = _find_repeat(everyone) or _find_copies(everyone, found)
        self._refuse(repeat)
        return CohortFeatures(
            self.cases,
            methods,
            checkpoints=found[:n_cases],
            norms=found[n_cases:],
            summaries=summaries,
            repeats=[repeat] if repeat else [],
            warnings=list(dict.fromkeys(text for case in everyone for text in case.info.warnings)),
            simulated=any(case.info.simulated for case in everyone),
        )

    def _refuse(self, repeat: str | None) -> None:
        if repeat and self._strict:
            raise InputError(repeat)


def _extract_case(
    case: Case, methods: Sequence[Method[Any]], wanted: Sequence[Ints], summarise: Summarise | None
) -> tuple[list[Checkpoints], StreamInfo, list[str], Any]:
    found, case.info = extract_checkpoints(case, methods, wanted)
    if summarise is None:
        return found, case.info, case.digests, None
    # The features are not needed again, and would take memory in proportion to the cohort.
    emptied = [own.only(np.arange(0)) for own in found]
    return emptied, case.info, case.digests, summarise(case, found)


def _marker_counts(case: Case) -> Counter[str]:
    counts: Counter[str] = Counter()
    with case.reading() as source:
        for event in source.events():
            if isinstance(event, Marker):
                count_label(counts, event.label)
    return counts


def _find_repeat(cases: Sequence[Case]) -> str | None:
    """The first recording that is listed twice, if any is."""
    seen: dict[str, tuple[Case, int]] = {}
    for case in cases:
        for entry, digest in zip(case.entries, case.digests, strict=True):
            if digest in seen:
                other, line = seen[digest]
                return (
                    f"The same recording is listed for subject {other.subject} (row {line}) and "
                    f"for subject {case.subject} (row {entry.line}). It counts twice, and "
                    "would leak across folds. Remove one of the rows."
                )
            seen[digest] = case, entry.line
    return None


def _find_copies(
    cases: Sequence[Case], all_checkpoints: Sequence[Sequence[Checkpoints]]
) -> str | None:
    """The cases who share some of their signal, although their files differ, if any do."""
    holders: dict[str, list[Case]] = defaultdict(list)
    pairs = []
    for case, (own, *_) in zip(cases, all_checkpoints, strict=True):
        earlier = [other.subject for mark in own.landmarks for other in holders[mark]]
        pairs += [
            f"{other} and {case.subject}"
            for other, n_shared in Counter(earlier).items()
            if is_copy(own.landmarks, n_shared)
        ]
        for mark in own.landmarks:
            holders[mark].append(case)
    if not pairs:
        return None
    return (
        f"The same signal is listed twice, for these subjects: {listed(pairs, 50)}. It counts "
        "twice, and would leak across folds. Remove one of each pair."
    )
