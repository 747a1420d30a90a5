"""What callers give the transforms: checks of the arguments, and a buffer of the samples."""

import math
import reprlib
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

MOST_SAMPLES = 2**24
"""The length of the longest window or wavelet."""


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {reprlib.repr(value)}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: int = MOST_SAMPLES) -> int:
    """A whole number within both bounds. It may be given as a float, as in `2 * sfreq`."""
    if isinstance(value, Real) and least <= float(value) <= most and float(value).is_integer():
        return int(float(value))
    raise InputError(
        f"{name} must be a whole number from {least} to {most}, not {reprlib.repr(value)}."
    )


def real_array(name: str, value: ArrayLike) -> Array:
    """An array of integers or floats, which is not copied if it is one already."""
    with suppress(TypeError, ValueError):
        array = np.asarray(value)
        if array.dtype.kind in "fiu":
            return array
    raise InputError(f"{name} must be an array of real numbers, not {reprlib.repr(value)}.")


def frequencies(freqs: ArrayLike, sfreq: float, allow_zero: bool = False) -> Array:
    """One or more frequencies up to the Nyquist frequency, as a new one-dimensional array."""
    found = np.array(real_array("freqs", freqs), float, ndmin=1)
    if found.ndim != 1 or not len(found):
        raise InputError(f"freqs must list one or more frequencies, but has shape {found.shape}.")
    inside = (found >= 0 if allow_zero else found > 0) & (found <= sfreq / 2 * (1 + 1e-9))
    if not inside.all():
        raise InputError(
            f"freqs must lie between 0 and {sfreq / 2:g} Hz, which is half of sfreq, and "
            f"{found[~inside][0]:g} Hz does not. Leave it out."
        )
    return found


def precision(dtype: DTypeLike) -> np.dtype[Any]:
    """Single or double precision."""
    with suppress(TypeError, ValueError):
        found = np.dtype(dtype)
        if found in (np.float32, np.float64):
            return found
    raise InputError(f"dtype must be float32 or float64, not {reprlib.repr(dtype)}.")


def segment(data: ArrayLike, length: int) -> Array:
    """An array with exactly `length` samples on its last axis."""
    array = real_array("data", data)
    if array.shape[-1:] != (length,):
        raise InputError(
            f"data has shape {array.shape}, but its last axis must hold n_per_seg = {length} "
            "samples. For chunks of any length, use push."
        )
    return array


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
