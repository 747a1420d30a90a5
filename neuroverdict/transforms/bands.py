"""Splits a block of signal into narrow bands. Both time-frequency transforms rest on this."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from neuroverdict.base.stream import Array, Ints
from neuroverdict.streaming.welch import Complex

_NEGLIGIBLE = {"float32": 1e-6, "float64": 1e-14}
"""For each precision, the share of its peak below which a frequency response is taken as zero."""
_CACHE_BYTES = 2**20
_SMALL = 10_000
"""The block length times the outputs up to which no Fourier transform pays."""
_PRODUCT_LIMIT = 50
"""The cosines in the matrix, per sample of the block, beyond which an inverse FFT is faster."""


class Bands:
    """Weighs a block's Fourier coefficients, and inverts the transform at chosen samples.

    `responses` are real, and have shape (n_bands, length) in the order of the FFT. `samples` may
    be fractions.

    A narrow band has few coefficients, so a matrix product inverts it faster than an FFT does.
    Each band is shifted down by its centre, which leaves its magnitude as it is. The coefficients
    k bins above and below the centre then share a cosine and a sine, so the matrix is real, and
    the same for all bands.
    """

    def __init__(self, responses: Array, samples: Array | Ints, dtype: Any) -> None:
        self._dtype, self._samples = np.dtype(dtype), samples
        self._length = length = responses.shape[1]
        size = np.abs(responses)
        kept = size > _NEGLIGIBLE[self._dtype.name] * size.max(axis=1, keepdims=True)
        weights = np.where(kept, responses / length, 0).astype(dtype)
        bins = (np.arange(length) + (length - 1) // 2) % length - (length - 1) // 2
        low = np.array([bins[row].min(initial=length) for row in kept])
        high = np.array([bins[row].max(initial=-length) for row in kept])
        self._centres, self._reaches = (low + high) // 2, np.maximum(high - low + 1, 0) // 2
        steps = np.arange(self._reaches.max() + 1)
        self._weights, self._waves = weights, None
        cheaper = len(steps) * len(samples) < _PRODUCT_LIMIT * length
        if cheaper or not np.isin(samples, np.arange(length)).all():
            # Axes: above or below the centre, band, and distance from the centre.
            places = self._centres[:, None] + np.array([steps, -steps])[:, None]
            inside = (places >= low[:, None]) & (places <= high[:, None])
            inside[1, :, 0] = False
            self._places = places % length
            self._weights = weights[np.arange(len(weights))[:, None], self._places] * inside
            angles = 2 * np.pi / length * np.outer(steps, samples)
            waves = np.stack((np.cos(angles), np.sin(angles)), axis=1)
            self._waves = waves.reshape(-1, len(samples)).astype(dtype)
        self._matrix: Array | None = None
        if length * len(samples) <= _SMALL:
            # All of it is linear, so the responses to single samples make one matrix.
            impulses = [parts for _, parts in self._parts(np.eye(length), len(samples))]
            self._matrix = np.concatenate(impulses, axis=2)

    def power(self, rows: Array, out: Array) -> None:
        """Write the squared magnitudes of (n_rows, length) into (n_rows, n_bands, n_samples).

        If `out` is shorter, it gets the first of the samples.
        """
        for bands, parts in self._parts(rows, out.shape[2]):
            parts *= parts
            np.add(parts[0], parts[1], out=out[:, bands])

    def magnitude(self, data: Array) -> Array:
        """(..., length) to (..., n_bands, n_samples)."""
        rows = data.reshape(-1, self._length)
        out = np.empty((len(rows), len(self._centres), len(self._samples)), self._dtype)
        self.power(rows, out)
        return np.sqrt(out, out=out).reshape(*data.shape[:-1], *out.shape[1:])

    def values(self, rows: Array) -> Complex:
        """The complex signals in the bands, of shape (n_rows, n_bands, n_samples)."""
        shape = len(rows), len(self._centres), len(self._samples)
        out = np.empty(shape, np.result_type(self._dtype, np.complex64))
        for bands, parts in self._parts(rows, shape[2]):
            out[:, bands].real, out[:, bands].imag = parts
        if self._waves is not None:
            out *= np.exp(2j * np.pi / self._length * np.outer(self._centres, self._samples))
        return out

    def _parts(self, rows: Array, count: int) -> Iterator[tuple[slice, Array]]:
        """Real and imaginary parts, for as many bands at a time as fit the processor's cache."""
        rows = rows.astype(self._dtype, copy=False)
        if self._matrix is not None:
            parts = rows @ self._matrix.reshape(2, self._length, -1)
            yield slice(None), parts.reshape(2, len(rows), *self._matrix.shape[2:])[..., :count]
            return
        spectrum = fft.fft(rows)
        width = self._length if self._waves is None else count
        group = max(1, _CACHE_BYTES // max(1, 2 * len(rows) * width * self._dtype.itemsize))
        for first in range(0, len(self._centres), group):
            bands = slice(first, first + group)
            if self._waves is None:
                whole = fft.ifft(spectrum[:, None] * self._weights[bands], norm="forward")
                wanted = whole[..., self._samples[:count].astype(int)]
                yield bands, np.array([wanted.real, wanted.imag])
                continue
            reach = self._reaches[bands].max() + 1
            above, below = (
                spectrum.take(places[bands, :reach], axis=1) * weights[bands, :reach]
                for places, weights in zip(self._places, self._weights, strict=True)
            )
            factors = np.empty((2, *above.shape, 2), self._dtype)
            np.add(above.real, below.real, out=factors[0, ..., 0])
            np.subtract(below.imag, above.imag, out=factors[0, ..., 1])
            np.add(above.imag, below.imag, out=factors[1, ..., 0])
            np.subtract(above.real, below.real, out=factors[1, ..., 1])
            parts = factors.reshape(-1, 2 * reach) @ self._waves[: 2 * reach, :count]
            yield bands, parts.reshape(*factors.shape[:3], count)
