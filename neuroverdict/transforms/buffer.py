"""The samples that a transform has been given and still needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array
from neuroverdict.transforms.arguments import real_array


class Buffer:
    """Keeps the samples from number `start` on in one piece, with a row for each channel.

    The first chunk fixes the channels. With a negative `start`, zeros come before the signal.
    """

    def __init__(self, dtype: Any, start: int = 0) -> None:
        self.shape: tuple[int, ...] = ()
        """A chunk's shape without its time axis."""
        self.start, self.end = start, 0
        self._origin = start
        self._data: Array = np.zeros((0, 0), dtype)
        self._shaped = False

    @property
    def n_rows(self) -> int:
        return len(self._data)

    def fix_shape(self, shape: tuple[int, ...]) -> None:
        """Note the channels of an array of this shape, or refuse others than came before."""
        if not self._shaped:
            self.shape, self._shaped = shape[:-1], True
            self._data = np.zeros((math.prod(self.shape), -self.start), self._data.dtype)
        elif shape[:-1] != self.shape:
            expected = ", ".join([*map(str, self.shape), "n_times"])
            raise InputError(
                f"data has shape {shape}, but the earlier data had shape ({expected}). Time must "
                "be the last axis, and the channels must stay the same."
            )

    def append(self, data: ArrayLike) -> None:
        """Add a chunk of shape (..., n_times). One that is refused changes nothing."""
        chunk = real_array("data", data)
        if not chunk.ndim:
            raise InputError("data is a single number. Give it the shape (n_channels, n_times).")
        if not np.isfinite(chunk).all():
            raise InputError(
                "data holds NaN or infinity, which would spoil later results too. Fill those "
                "samples in, or start a new transform after them."
            )
        self.fix_shape(chunk.shape)
        count = chunk.shape[-1]
        if self.end + count - self._origin > self._data.shape[1]:
            # Room for as much again keeps the copying in proportion to the signal.
            kept = self.read(min(self.start, self.end), self.end)
            self._data = np.empty((len(kept), 2 * kept.shape[1] + count + 64), kept.dtype)
            self._data[:, : kept.shape[1]] = kept
            self._origin = self.end - kept.shape[1]
        self.read(self.end, self.end + count)[:] = chunk.reshape(self.n_rows, count)
        self.end += count

    def read(self, start: int, stop: int) -> Array:
        """A view of shape (n_rows, stop - start)."""
        return self._data[:, start - self._origin : stop - self._origin]
