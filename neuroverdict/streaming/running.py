"""Running means whose update costs the same however much history they cover."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroverdict.base.stream import Array

Values = NDArray[Any]


class RunningMean:
    """The mean of all arrays added or, given a `span`, of the latest `span`."""

    def __init__(self, shape: tuple[int, ...], span: int | None = None, dtype: Any = float) -> None:
        self.count = 0
        self._span = span
        # The sum is that of the current lap of the ring, plus what remains of the last lap. Since
        # each lap starts from zero, rounding errors live for one lap and cannot build up.
        self._lap: Values = np.zeros(shape, dtype)
        self._remains: Values = np.zeros(shape, dtype)
        self._ring: Values = np.zeros((span or 0, *shape), dtype)

    def add(self, values: Values) -> None:
        if self._span:
            at = self.count % self._span
            if at == 0:
                self._lap, self._remains = self._remains, self._lap
                self._lap.fill(0)
            if at == self._span - 1:
                self._remains.fill(0)
            else:
                self._remains -= self._ring[at]
            self._ring[at] = values
        self._lap += values
        self.count += 1

    @property
    def mean(self) -> Values:
        total = self._lap + self._remains
        total *= 1 / min(self.count, self._span or self.count)
        return total


class RunningAverage:
    """The mean of epochs and its standard error, by Welford's update."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = 0
        self.mean: Array = np.zeros(shape)
        self._squares: Array = np.zeros(shape)

    def add(self, values: Array) -> None:
        self.count += 1
        step = values - self.mean
        self.mean += step / self.count
        self._squares += step * (values - self.mean)

    @property
    def standard_error(self) -> Array:
        """NaN until there are two epochs."""
        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        error: Array = np.sqrt(self._squares / (self.count * (self.count - 1)))
        return error
