"""A method's features for each case of an archive, on the channels that suit most of them."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec import Struct

from neuroverdict.archive.batch import Batch, BatchPlan, Cells, Step, open_batch
from neuroverdict.archive.listing import Archive
from neuroverdict.archive.tasks import CaseOutcome
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import BRAIN_KINDS, Channel, StreamInfo
from neuroverdict.models.feature_table import Tabulated
from neuroverdict.models.method import Method, Survey
from neuroverdict.models.recipe import Recipe, parse_recipe
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import marker_counts, numeric_columns
from neuroverdict.training.features.cache import (
    cache_folder,
    cache_path,
    load_checkpoints,
    prune,
    store_checkpoints,
)
from neuroverdict.training.features.checkpoints import Checkpoints, extract_checkpoints, shortage

if TYPE_CHECKING:
    import pandas as pd

_USUAL_SHARE = 0.75


class _FeatureRow(Struct, frozen=True):
    values: list[float]
    shortages: list[str | None]
    """For each method, why it found no evidence, or None if it found some."""


class FeatureBatch:
    """Settles the columns on the recordings' headers, and then gives each case its row."""

    def __init__(self, batch: Batch, recipe: Recipe, use_cache: bool) -> None:
        self.batch = batch
        settled, notes = _settle(batch, recipe)
        batch.notes += notes
        self._methods = methods = [Tabulated(each) for each in settled]
        self.names = [
            f"{each.name}: {name}" if len(methods) > 1 else name
            for each in methods
            for name in each.feature_names
        ]
        work = partial(_features_of, methods, cache_folder() if use_cache else None)
        self._step = Step("Features", work, _FeatureRow, ascii([m.cache_key for m in methods]))

    @property
    def _about(self) -> list[str]:
        """A cohort in which nothing fails needs no columns but those that an estimator is given."""
        return ["path", "error"] if self.batch.errors or self.batch.archive.is_search else []

    def write(self) -> None:
        """Compute what is missing, and write any table."""
        about, lacking = self._about, dict[str, str | None]()
        columns = ["subject", "label", *self.names, *about]
        for _, outcome, _ in self.batch.rows(self._step, columns, self._cells):
            if outcome.result:
                for method, cause in zip(self._methods, outcome.result.shortages, strict=True):
                    if cause is None or method.name not in lacking:
                        lacking[method.name] = cause
        for name, cause in lacking.items():
            if cause is not None:
                raise InputError(f"{name} finds no evidence in this cohort. {cause}")
        if about != self._about:
            self.write()

    def _cells(self, row: _FeatureRow) -> Cells:
        pairs = zip(self.names, row.values, strict=True)
        return {name: value for name, value in pairs if not math.isnan(value)}

    def frame(self) -> "pd.DataFrame":
        """What `write` has computed."""
        import pandas as pd

        archive = self.batch.archive
        values = np.full((len(archive.cases), len(self.names)), np.nan)
        for row, (_, outcome) in zip(values, self.batch.outcomes(self._step), strict=True):
            if outcome.result:
                row[:] = outcome.result.values
        table = pd.DataFrame(values, columns=self.names, copy=False)
        table.insert(0, "subject", [case.subject for case in archive.cases])
        table.insert(1, "label", [case.label for case in archive.cases])
        if self._about:
            table["path"] = [archive.path(case) or None for case in archive.cases]
            table["error"] = list(map(self.batch.errors.get, range(len(table))))
        table.attrs = {"warnings": self.batch.warnings, "simulated": self.batch.simulated}
        return table


@contextmanager
def computed_features(
    archive: Archive, method: str, settings: Mapping[str, object], use_cache: bool, plan: BatchPlan
) -> Iterator[FeatureBatch]:
    """Work through an archive. The features stay in its journal, unless `frame` is asked for."""
    recipe = parse_recipe(method, settings)
    terms = {
        "the command": "features",
        "the method": method,
        "a setting": [own for _, own in recipe.parts],
    }
    with open_batch(archive, terms, plan) as batch:
        features = FeatureBatch(batch, recipe, use_cache)
        features.write()
        if use_cache:
            prune()
        yield features


def _header_of(case: Case) -> CaseOutcome[StreamInfo]:
    return CaseOutcome(result=replace(case.info, warnings=(), start_time=None))


def _markers_of(case: Case) -> CaseOutcome[dict[str, int]]:
    return CaseOutcome(result=dict(marker_counts(case)))


def _settle(batch: Batch, recipe: Recipe) -> tuple[list[Method[Any]], list[str]]:
    """As training would, but without the recordings that would leave the others no channels."""
    infos: dict[int, StreamInfo] = {}
    layouts: dict[tuple[Channel, ...], tuple[Channel, ...]] = {}
    for index, (_, outcome) in enumerate(batch.outcomes(Step("Headers", _header_of, StreamInfo))):
        if info := outcome.result:
            infos[index] = replace(info, channels=layouts.setdefault(info.channels, info.channels))

    @cache
    def all_markers() -> list[dict[str, int]]:
        step = Step("Markers", _markers_of, dict[str, int])
        return [outcome.result or {} for _, outcome in batch.outcomes(step)]

    def survey(group: list[int]) -> Survey:
        columns = numeric_columns([batch.archive.cases[index] for index in group])
        return Survey([infos[i] for i in group], columns, lambda: [all_markers()[i] for i in group])

    refusals = []
    for group in _groups(infos, batch.archive.is_cohort):
        try:
            return recipe.settle(survey(group))
        except InputError as error:
            refusals.append(error)
    if refusals:
        raise refusals[0]
    return [], []


def _groups(infos: Mapping[int, StreamInfo], is_cohort: bool) -> Iterator[list[int]]:
    """The recordings to settle on, in order of preference. The commonest channels come first.

    A cohort gets the channels that training would take. In a folder, a few odd recordings must
    not cost all others their columns.
    """
    known: dict[frozenset[str], frozenset[str]] = {}
    sets = {}
    for index, info in infos.items():
        names = frozenset(c.name for c in info.channels if c.kind in BRAIN_KINDS)
        sets[index] = known.setdefault(names, names)
    for usual, _ in Counter(sets.values()).most_common():
        similar = [index for index, own in sets.items() if 2 * len(own & usual) >= len(usual)]
        whole = [index for index in similar if sets[index] >= usual]
        if is_cohort or len(whole) < _USUAL_SHARE * len(similar):
            yield similar
        yield whole


def _features_of(
    methods: Sequence[Tabulated], folder: Path | None, case: Case
) -> CaseOutcome[_FeatureRow]:
    found = _checkpoints(methods, folder, case)
    row, causes = _FeatureRow([], []), []
    for method, own in zip(methods, found, strict=True):
        causes.append(shortage(method, [own]) or "")
        row.shortages.append(None if own.accepted else causes[-1])
        values = own.rows[-1] if own.accepted else np.full(method.n_features, np.nan)
        row.values.extend(values.tolist())
    warnings = [*case.info.warnings, *filter(None, causes), *found[0].notices]
    return CaseOutcome(result=row, warnings=warnings, landmarks=found[0].landmarks)


def _checkpoints(
    methods: Sequence[Tabulated], folder: Path | None, case: Case
) -> list[Checkpoints]:
    """`folder` is the caller's cache, which a worker's environment need not name."""
    paths = [folder / cache_path(case, method).name for method in methods] if folder else []
    found = list(filter(None, map(load_checkpoints, paths)))
    if len(found) < len(methods):
        wanted = [np.arange(method.n_features) for method in methods]
        found, case.info = extract_checkpoints(case, methods, wanted)
        for path, checkpoints in zip(paths, found, strict=False):
            store_checkpoints(path, checkpoints)
    return found
