"""Sums over a recording's time, in memory that does not grow with its length."""

import numpy as np

from neuroverdict.base.stream import Array


class TimeBins:
    """Sums of arrays in bins of equal width. When time outgrows the bins, their width doubles."""

    def __init__(self, shape: tuple[int, ...], width: float, most: int) -> None:
        """`width` is in seconds, and `most` is an even number of bins."""
        self.width = width
        self._sums = np.zeros((most, *shape), np.float64)
        self._counts = np.zeros(most)

    def add(self, time: float, values: Array) -> None:
        """Add to the bin that holds `time`."""
        while (index := int(time / self.width)) >= len(self._counts):
            for table in self._sums, self._counts:
                half = len(table) // 2
                table[:half] = table[::2] + table[1::2]
                table[half:] = 0
            self.width *= 2
        self._sums[index] += values
        self._counts[index] += 1

    @property
    def counts(self) -> Array:
        """How many arrays each bin took, up to the last bin that took any."""
        return np.trim_zeros(self._counts, "b")

    @property
    def sums(self) -> Array:
        """(n_bins, *shape), for the same bins as `counts`."""
        return self._sums[: len(self.counts)]
