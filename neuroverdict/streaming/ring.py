"""A preallocated buffer of the latest samples, addressed by absolute sample number."""

import numpy as np

from neuroverdict.base.stream import Array, Ints

_ALL = slice(None)


def _storage(n_channels: int, capacity: int) -> Array:
    """Rows that lie a power of two apart would all compete for the same few cache lines."""
    padding = 8 if capacity % 64 == 0 else 0
    return np.zeros((n_channels, capacity + padding))[:, :capacity]


class RingBuffer:
    """Holds the samples numbered `oldest` up to, but not including, `end`."""

    def __init__(self, n_channels: int, capacity: int, first: int = 0) -> None:
        self._data = _storage(n_channels, capacity)
        self._first = first
        self.capacity = capacity
        self.end = first

    @property
    def oldest(self) -> int:
        return max(self._first, self.end - self.capacity)

    def write(self, data: Array) -> None:
        """Append (n_channels, n_times), overwriting the oldest samples."""
        self.end += data.shape[1]
        data = data[:, -self.capacity :]
        count = data.shape[1]
        at = (self.end - count) % self.capacity
        head = min(count, self.capacity - at)
        self._data[:, at : at + head] = data[:, :head]
        if head < count:
            self._data[:, : count - head] = data[:, head:]

    def reserve(self, capacity: int) -> None:
        """Hold at least so many samples from now on."""
        if capacity > self.capacity:
            held, self._first = self.read(self.oldest, self.end), self.oldest
            self._data, self.capacity = _storage(len(held), capacity), capacity
            self.end = self._first
            self.write(held)

    def read(self, start: int, stop: int, rows: slice | Ints = _ALL) -> Array:
        """Samples `start` to `stop`. The result may be a view, valid until the next write."""
        if start < self.oldest:
            raise IndexError(f"Sample {start} is gone: the buffer starts at {self.oldest}.")
        if not start <= stop <= self.end:
            raise IndexError(f"Cannot read {start} to {stop}: the buffer ends at {self.end}.")
        at = start % self.capacity
        over = at + stop - start - self.capacity
        if over <= 0:
            return self._data[rows, at : at + stop - start]
        return np.concatenate((self._data[rows, at:], self._data[rows, :over]), axis=1)
