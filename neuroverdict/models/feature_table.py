"""A method's features as one row of named columns, for feature tables and users' estimators."""

from functools import cached_property
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import (
    Accumulator,
    FeatureColumns,
    RunningScore,
    SignalInfo,
    Wrapper,
)
from neuroverdict.streaming.segment import Segment


class Tabulated(Wrapper):
    """Wraps a method so that its features are the columns of its feature table.

    A row depends on one person's signal alone, so it can be computed before any fold is drawn.
    Where the method averages scores over stretches of signal, the row averages their features.
    """

    def __getstate__(self) -> dict[str, object]:
        """Worker processes build the columns again."""
        return {key: value for key, value in vars(self).items() if key != "columns"}

    @cached_property
    def columns(self) -> FeatureColumns:
        """The headings, and the function from the wrapped method's features to a row."""
        return self.method.table_columns()

    @property
    def feature_names(self) -> list[str]:
        return self.columns.names

    @property
    def n_features(self) -> int:
        return len(self.columns.names)

    @property
    def cache_key(self) -> tuple[object, ...]:
        """Its rows differ from the wrapped method's, and so are cached apart."""
        return "table", *self.method.cache_key

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> Accumulator:
        """It computes all of the wrapped method's features, whichever columns are wanted."""
        return _RunningRow(self, signal_info, wanted)


class _RunningRow:
    def __init__(self, table: Tabulated, signal_info: SignalInfo, wanted: Ints) -> None:
        method, self._wanted = table.method, wanted
        self._accumulator = method.accumulator(signal_info, np.arange(method.n_features))
        self._averaging, self._convert = method.averaging, table.columns.convert
        self._mean: Any = RunningScore(self._averaging)
        self._count = 0

    def add(self, segment: Segment) -> str | None:
        if unused := self._accumulator.add(segment):
            return unused
        self._count += 1
        if self._averaging.closed(self._count) > self._averaging.closed(self._count - 1):
            self.features()  # The mean must see each stretch as it closes.
        return None

    def features(self) -> Array:
        row = self._convert(np.asarray(self._accumulator.features(), float))
        mean: Array = self._mean.update(self._count, row)
        return mean[self._wanted]
