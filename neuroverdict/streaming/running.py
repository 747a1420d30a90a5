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
        # The ring holds the partial sums of a lap. The span is the current lap so far, plus what
        # remains of the last one. Each lap starts from zero, so rounding errors cannot build up.
        self._sums: Values = np.zeros((span or 1, *shape), dtype)
        self._remains: Values = np.zeros(shape, dtype)
        self._at = 0

    def add(self, values: Values) -> None:
        """Take one more array, of the shape that was given at the start."""
        sums = self._sums
        if self._span:
            at = self._at = self.count % self._span
            np.subtract(sums[-1], sums[at], out=self._remains)
            np.add(sums[at - 1] if at else 0, values, out=sums[at])
        else:
            sums[0] += values
        self.count += 1

    @property
    def mean(self) -> Values:
        """A new array each time. At least one must have been added."""
        total: Values = self._sums[self._at] + self._remains
        total *= 1 / min(self.count, self._span or self.count)
        return total


class RunningAverage:
    """The mean of epochs (n_channels, n_times) and its standard error, by Welford's update."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = 0
        self.counts: Array = np.zeros((shape[0], 1))
        """For each channel, the epochs in which it was good."""
        self.mean: Array = np.zeros(shape)
        self._squares: Array = np.zeros(shape)

    def add(self, values: Array, good: NDArray[np.bool_] | None = None) -> None:
        """Take one more epoch or, given the mask `good`, only those of its channels."""
        if good is not None:
            values = np.where(good[:, None], values, self.mean)
        self.count += 1
        self.counts += 1 if good is None else good[:, None]
        step = values - self.mean
        self.mean += step / np.maximum(self.counts, 1)
        self._squares += step * (values - self.mean)

    @property
    def standard_error(self) -> Array:
        """NaN for a channel with fewer than two epochs."""
        pairs = self.counts * (self.counts - 1)
        error: Array = np.sqrt(self._squares / np.where(pairs, pairs, np.nan))
        return error
