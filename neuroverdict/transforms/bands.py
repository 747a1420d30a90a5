"""Splits a block of signal into narrow bands. Both time-frequency transforms rest on this."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from neuroverdict.base.stream import Array, Complex, Ints

_NEGLIGIBLE = {"float32": 1e-6, "float64": 1e-14}
"""For each precision, the share of its peak below which a frequency response is taken as zero."""
_CACHE_BYTES = 2**20
_SMALL = 10_000
"""The block length times the outputs up to which each band gets a matrix of its own."""
_NEIGHBOURS = 8
"""So many bands then share one product, over the bins that any of them needs."""
_PRODUCT_LIMIT = 50
"""The cosines in the matrix, per sample of the block, beyond which an inverse FFT is faster."""

Parts = Iterator[tuple[tuple[slice, ...], Array]]
"""A place in (n_rows, n_bands, n_samples), and the real and imaginary parts there, on axis 0."""


class Bands:
    """Weighs a block's Fourier coefficients, and inverts the transform at chosen samples.

    `responses` are real, and have shape (n_bands, length) in the order of the FFT. `samples` may
    be fractions. Of three ways to the same result, it takes the fastest for these sizes.
    """

    def __init__(self, responses: Array, samples: Array | Ints, dtype: Any) -> None:
        self._dtype, self._samples = np.dtype(dtype), samples
        self._n_bands, self.length = responses.shape
        length, size = self.length, np.abs(responses)
        kept = size > _NEGLIGIBLE[self._dtype.name] * size.max(axis=1, keepdims=True)
        weights = np.where(kept, responses / length, 0).astype(dtype)
        bins = (np.arange(length) + (length - 1) // 2) % length - (length - 1) // 2
        low = np.array([bins[row].min(initial=length) for row in kept])
        high = np.array([bins[row].max(initial=-length) for row in kept])
        narrow = (high - low).max() / 2 * len(samples) < _PRODUCT_LIMIT * length
        self._way: _Product | _WideBands
        small = length * len(samples) <= _SMALL
        if small or narrow or not np.isin(samples, np.arange(length)).all():
            self._way = (_ShortBands if small else _NarrowBands)(weights, low, high, samples)
        else:
            self._way = _WideBands(weights, samples.astype(int))

    def power(self, rows: Array, out: Array) -> None:
        """Write the squared magnitudes of (n_rows, length) into (n_rows, n_bands, n_samples).

        If `out` is shorter, it gets the first of the samples.
        """
        for place, parts in self._way.parts(rows.astype(self._dtype, copy=False), out.shape[2]):
            parts *= parts
            parts[0] += parts[1]
            out[place] = parts[0]

    def magnitude(self, data: Array) -> Array:
        """(..., length) to (..., n_bands, n_samples)."""
        rows = data.reshape(-1, self.length)
        out = np.empty((len(rows), self._n_bands, len(self._samples)), self._dtype)
        self.power(rows, out)
        return np.sqrt(out, out=out).reshape(*data.shape[:-1], *out.shape[1:])

    def values(self, rows: Array) -> Complex:
        """The complex signals in the bands, of shape (n_rows, n_bands, n_samples)."""
        shape = len(rows), self._n_bands, len(self._samples)
        out = np.empty(shape, np.result_type(self._dtype, np.complex64))
        for place, parts in self._way.parts(rows.astype(self._dtype, copy=False), shape[2]):
            out[place].real, out[place].imag = parts
        out *= np.exp(1j * self._way.turns)
        return out


class _WideBands:
    """Inverts the transform by an FFT of each band's whole spectrum."""

    turns = 0.0

    def __init__(self, weights: Array, samples: Ints) -> None:
        # Each weight comes twice, for the real and the imaginary part.
        self._weights, self._samples = weights.repeat(2, axis=1), samples

    def parts(self, rows: Array, count: int) -> Parts:
        """Some rows, and their signals in all bands."""
        spectrum, samples = scipy.fft.fft(rows)[:, None], self._samples[:count]
        neighbours = count > 0 and (np.diff(samples) == 1).all()
        wanted = slice(samples[0], samples[-1] + 1) if neighbours else samples
        for some in _groups(len(rows), self._weights.nbytes):
            weighted = (spectrum[some].view(rows.dtype) * self._weights).view(spectrum.dtype)
            signals = scipy.fft.ifft(weighted, norm="forward", overwrite_x=True)[..., wanted]
            yield (some,), np.array((signals.real, signals.imag))


class _Product:
    """Inverts the transform by real matrices of cosines and sines, at the chosen samples alone.

    With t counted from the middle of evenly spaced samples, the two products for one half of them
    give the other half too: their sum is the value at t, and their difference that at -t.
    """

    turns: Array | float = 0.0
    """The phase, by band and sample, that `parts` leaves out."""

    def __init__(self, length: int, bins: Ints, samples: Array | Ints, dtype: Any) -> None:
        self._n_samples, middle = len(samples), (samples[0] + samples[-1]) / 2
        even = np.allclose(samples + samples[::-1], 2 * middle, 0, 1e-11)
        self._mirrored = len(samples) // 2 if even else 0
        self._half = len(samples) - self._mirrored
        self._angles = 2 * np.pi / length * (samples - middle)
        # A real signal's upper bins are the conjugates of the lower ones.
        self._bins = np.minimum(bins % length, -bins % length)
        self._upper = np.flatnonzero(2 * (bins % length) > length)
        kind = np.result_type(dtype, np.complex64)
        self._to_middle = np.exp(2j * np.pi / length * middle * bins).astype(kind)[:, None]

    def _products(self, table: Array) -> Iterator[tuple[slice, Array]]:
        """Some bands, and (3, 2, n_rows, n_bands, half): the two products, and room for a third."""
        raise NotImplementedError

    def parts(self, rows: Array, count: int) -> Parts:
        """Each result is overwritten by the next."""
        half = self._half
        spectrum = scipy.fft.rfft(rows).T[self._bins]
        spectrum.imag[self._upper] *= -1
        spectrum *= self._to_middle
        # For each bin, the real and imaginary parts of its coefficients, and of i times those.
        table = np.stack((spectrum.real, spectrum.imag, -spectrum.imag, spectrum.real), axis=1)
        for bands, sums in self._products(table.reshape(len(table), 2, 2 * len(rows))):
            np.add(sums[0], sums[1], out=sums[2])
            yield np.s_[:, bands, : min(half, count)], sums[2, ..., :count]
            if count > half:
                sums[0] -= sums[1]
                later = sums[0, ..., self._n_samples - count : self._mirrored]
                yield np.s_[:, bands, count - 1 : half - 1 : -1], later


class _ShortBands(_Product):
    """In a short block, each few bands can have matrices of their own, with the weights in them."""

    def __init__(self, weights: Array, low: Ints, high: Ints, samples: Array | Ints) -> None:
        (n_bands, length), bins = weights.shape, np.arange(low.min(), high.max() + 1)
        super().__init__(length, bins, samples, weights.dtype)
        angles = np.outer(bins, self._angles[: self._half])[:, None]
        waves = np.array([np.cos(angles), np.sin(angles)], weights.dtype)
        self._groups = []
        for first in range(0, n_bands, _NEIGHBOURS):
            bands = slice(first, min(first + _NEIGHBOURS, n_bands))
            own = slice(*np.searchsorted(bins, [low[bands].min(), high[bands].max() + 1]))
            matrices = waves[:, own] * weights[bands, bins[own] % length].T[..., None]
            width = (bands.stop - first) * self._half
            self._groups.append((bands, own, matrices.reshape(2, matrices.shape[1], width)))

    def _products(self, table: Array) -> Iterator[tuple[slice, Array]]:
        left, n_rows = table.transpose(1, 2, 0), table.shape[2] // 2
        for bands, own, matrices in self._groups:
            sums = np.empty((3, 2 * n_rows, matrices.shape[2]), table.dtype)
            np.matmul(left[..., own], matrices, out=sums[:2])
            yield bands, sums.reshape(3, 2, n_rows, bands.stop - bands.start, self._half)


class _NarrowBands(_Product):
    """A narrow band has few coefficients, so a matrix product inverts it faster than an FFT does.

    Each band is shifted down by its centre, which leaves its magnitude as it is. The coefficients
    a and b, k bins above and below the centre, then add (a + b) cos(kωt) + i (a - b) sin(kωt). So
    the matrices of cosines and sines are the same for all bands.
    """

    def __init__(self, weights: Array, low: Ints, high: Ints, samples: Array | Ints) -> None:
        n_bands, length = weights.shape
        centres, self._reaches = (low + high) // 2, np.maximum(high - low + 1, 0) // 2 + 1
        steps = np.arange(self._reaches.max())
        # Axes: above or below the centre, cosine or sine, distance from the centre, and band.
        bins = centres + np.array([steps, -steps])[:, None, :, None]
        inside = (bins >= low) & (bins <= high)
        inside[1, :, 0] = False
        signs = np.array([[1, 1], [1, -1]], weights.dtype)[:, :, None, None]
        self._factors = (weights[np.arange(n_bands), bins % length] * inside * signs)[..., None]
        used, places = np.unique(np.where(inside, bins, 0), return_inverse=True)
        self._places = 2 * places.reshape(bins.shape) + [[[0]], [[1]]]
        super().__init__(length, used, samples, weights.dtype)
        self.turns = np.outer(centres, self._angles)
        angles = np.outer(steps, self._angles[: self._half])
        self._waves = np.array([np.cos(angles), np.sin(angles)], weights.dtype)

    def _products(self, table: Array) -> Iterator[tuple[slice, Array]]:
        n_rows, half = table.shape[2] // 2, self._half
        table = table.reshape(2 * len(table), 2 * n_rows)
        groups = _groups(len(self._reaches), 6 * n_rows * half * table.itemsize)
        room = np.empty((3, groups[0].stop * 2 * n_rows, half), table.dtype)
        for bands in groups:
            terms, size = self._reaches[bands].max(), bands.stop - bands.start
            both = table.take(self._places[:, :, :terms, bands], axis=0)
            both *= self._factors[:, :, :terms, bands]
            both[0] += both[1]
            sums = room[:, : size * 2 * n_rows]
            left = both[0].reshape(2, terms, sums.shape[1]).swapaxes(1, 2)
            np.matmul(left, self._waves[:, :terms], out=sums[:2])
            yield bands, sums.reshape(3, size, 2, n_rows, half).transpose(0, 2, 3, 1, 4)


def _groups(count: int, bytes_each: int) -> list[slice]:
    """As many bands or rows at a time as fit the processor's cache."""
    size = max(1, _CACHE_BYTES // max(1, bytes_each))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
