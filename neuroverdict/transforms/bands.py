"""Splits a block of signal into narrow bands. Both time-frequency transforms rest on this."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from neuroverdict.base.stream import Array, Ints
from neuroverdict.streaming.welch import Complex

_NEGLIGIBLE = {"float32": 1e-6, "float64": 1e-14}
"""For each precision, the share of its peak below which a frequency response is taken as zero."""
_CACHE_BYTES = 2**19
_SMALL = 10_000
"""The block length times the outputs up to which no Fourier transform pays."""
_PRODUCT_LIMIT = 50
"""The cosines in the matrix, per sample of the block, beyond which an inverse FFT is faster."""

Parts = Iterator[tuple[slice, Array]]
"""Some of the bands, and their real and imaginary parts as (2, n_rows, n_bands, n_samples)."""


class Bands:
    """Weighs a block's Fourier coefficients, and inverts the transform at chosen samples.

    `responses` are real, and have shape (n_bands, length) in the order of the FFT. `samples` may
    be fractions. Of three ways to the same result, it takes the fastest for these sizes.
    """

    def __init__(self, responses: Array, samples: Array | Ints, dtype: Any) -> None:
        self._dtype, self._samples = np.dtype(dtype), samples
        self._n_bands, self._length = responses.shape
        length, size = self._length, np.abs(responses)
        kept = size > _NEGLIGIBLE[self._dtype.name] * size.max(axis=1, keepdims=True)
        weights = np.where(kept, responses / length, 0).astype(dtype)
        bins = (np.arange(length) + (length - 1) // 2) % length - (length - 1) // 2
        low = np.array([bins[row].min(initial=length) for row in kept])
        high = np.array([bins[row].max(initial=-length) for row in kept])
        narrow = (high - low).max() / 2 * len(samples) < _PRODUCT_LIMIT * length
        self._shifts = np.zeros(self._n_bands)
        if narrow or not np.isin(samples, np.arange(length)).all():
            product = _NarrowBands(weights, low, high, samples)
            self._parts, self._shifts = product.parts, product.centres
        else:
            self._parts, self._weights = self._by_fft, weights
        if length * len(samples) <= _SMALL:
            # All of it is linear, so the responses to single samples make one matrix.
            impulses = self._parts(np.eye(length, dtype=dtype), len(samples))
            self._matrix = np.concatenate([parts.copy() for _, parts in impulses], axis=2)
            self._parts = self._by_matrix

    def power(self, rows: Array, out: Array) -> None:
        """Write the squared magnitudes of (n_rows, length) into (n_rows, n_bands, n_samples).

        If `out` is shorter, it gets the first of the samples.
        """
        for bands, parts in self._parts(rows.astype(self._dtype, copy=False), out.shape[2]):
            parts *= parts
            np.add(parts[0], parts[1], out=out[:, bands])

    def magnitude(self, data: Array) -> Array:
        """(..., length) to (..., n_bands, n_samples)."""
        rows = data.reshape(-1, self._length)
        out = np.empty((len(rows), self._n_bands, len(self._samples)), self._dtype)
        self.power(rows, out)
        return np.sqrt(out, out=out).reshape(*data.shape[:-1], *out.shape[1:])

    def values(self, rows: Array) -> Complex:
        """The complex signals in the bands, of shape (n_rows, n_bands, n_samples)."""
        shape = len(rows), self._n_bands, len(self._samples)
        out = np.empty(shape, np.result_type(self._dtype, np.complex64))
        for bands, parts in self._parts(rows.astype(self._dtype, copy=False), shape[2]):
            out[:, bands].real, out[:, bands].imag = parts
        out *= np.exp(2j * np.pi / self._length * np.outer(self._shifts, self._samples))
        return out

    def _by_matrix(self, rows: Array, count: int) -> Parts:
        parts = rows @ self._matrix.reshape(2, self._length, -1)
        yield slice(None), parts.reshape(2, len(rows), *self._matrix.shape[2:])[..., :count]

    def _by_fft(self, rows: Array, count: int) -> Parts:
        spectrum, samples = fft.fft(rows)[:, None], self._samples[:count].astype(int)
        for bands in _groups(self._n_bands, spectrum.nbytes):
            whole = fft.ifft(spectrum * self._weights[bands], norm="forward", overwrite_x=True)
            wanted = whole.take(samples, axis=2)
            yield bands, np.array([wanted.real, wanted.imag])


class _NarrowBands:
    """A narrow band has few coefficients, so a matrix product inverts it faster than an FFT does.

    Each band is shifted down by its centre, which leaves its magnitude as it is. The coefficients
    a and b, k bins above and below the centre, then add (a + b) cos(kωt) + i (a - b) sin(kωt). So
    the matrix of cosines and sines is real, and the same for all bands.
    """

    def __init__(self, weights: Array, low: Ints, high: Ints, samples: Array | Ints) -> None:
        n_bands, length = weights.shape
        self.centres, self._reaches = (low + high) // 2, np.maximum(high - low + 1, 0) // 2 + 1
        steps = np.arange(self._reaches.max())
        angles = 2 * np.pi / length * np.outer(steps, samples)
        waves = np.stack((np.cos(angles), np.sin(angles)), axis=1)
        self._waves = waves.reshape(-1, len(samples)).astype(weights.dtype)
        # Axes: above or below the centre, distance from it, cosine or sine, and band.
        bins = self.centres + np.array([steps, -steps])[:, :, None, None]
        inside = (bins >= low) & (bins <= high)
        inside[1, 0] = False
        signs = np.array([[1, 1], [1, -1]], weights.dtype)[:, None, :, None]
        factors = weights[np.arange(n_bands), bins % length] * inside * signs
        self._factors = factors.reshape(2, -1, n_bands, 1)
        used, places = np.unique(np.where(inside, bins % length, 0), return_inverse=True)
        self._places = (2 * places.reshape(bins.shape) + [[0], [1]]).reshape(2, -1, n_bands)
        # A real signal's upper bins are the conjugates of the lower ones.
        self._bins = np.minimum(used, length - used)
        self._mirror = np.where(2 * used > length, -1, 1).astype(weights.dtype)[:, None]

    def parts(self, rows: Array, count: int) -> Parts:
        """Each result is overwritten by the next."""
        spectrum = fft.rfft(rows).T[self._bins]
        # For each bin, the real and imaginary parts of its coefficients, and of i times those.
        table: Array = np.empty((len(spectrum), 4, len(rows)), rows.dtype)
        table[:, 0] = table[:, 3] = spectrum.real
        np.multiply(spectrum.imag, self._mirror, out=table[:, 1])
        np.negative(table[:, 1], out=table[:, 2])
        table = table.reshape(2 * len(table), 2 * len(rows))
        groups = _groups(len(self.centres), 2 * len(rows) * count * rows.itemsize)
        room = np.empty((groups[0].stop * 2 * len(rows), count), rows.dtype)
        for bands in groups:
            terms, size = 2 * self._reaches[bands].max(), bands.stop - bands.start
            both = table.take(self._places[:, :terms, bands], axis=0)
            both *= self._factors[:, :terms, bands]
            both[0] += both[1]
            parts = room[: size * 2 * len(rows)]
            np.matmul(both[0].reshape(terms, len(parts)).T, self._waves[:terms, :count], out=parts)
            yield bands, parts.reshape(size, 2, len(rows), count).transpose(1, 2, 0, 3)


def _groups(n_bands: int, band_bytes: int) -> list[slice]:
    """As many bands at a time as fit the processor's cache."""
    size = max(1, _CACHE_BYTES // max(1, band_bytes))
    return [slice(first, min(first + size, n_bands)) for first in range(0, n_bands, size)]
