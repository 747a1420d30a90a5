"""The Stockwell transform at chosen frequencies and times.

Stockwell, Mansinha and Lowe (1996). For a segment of n samples with Fourier coefficients X(ν),

    S(t, f) = 1/n Σ X(ν) exp(-2π² (ν - f)² / f²) exp(2πi (ν - f) t),    summed over ν ≥ 0.

A sinusoid of amplitude A gives |S| = A/2. As in every discrete form, the segment is taken to be
periodic, so values within about 2/f seconds of one end feel the other.
"""

from typing import Any

import numpy as np
from scipy import fft

from neuroverdict.base.stream import Array
from neuroverdict.streaming.welch import Complex

# Beyond this many standard deviations a Gaussian window is below the precision of the type.
_REACH = {"float32": 5.3, "float64": 8.0}


class Stockwell:
    """One FFT a channel, then one product with the precomputed windows, over the bins they reach.

    `times` are seconds from the first sample. Neither they nor `freqs` need lie on any grid.
    """

    def __init__(
        self, length: int, sfreq: float, freqs: Array, times: Array, dtype: Any = np.float32
    ) -> None:
        self.freqs, self.times = freqs, times
        self._dtype = np.dtype(dtype)
        bins = fft.rfftfreq(length, 1 / sfreq)
        reach = _REACH[self._dtype.name]
        self._n_bins = int(np.searchsorted(bins, freqs.max() * (1 + reach / (2 * np.pi))))
        offset = bins[: self._n_bins, None] - freqs
        deviations = 2 * np.pi * offset / freqs
        # Exact zeros in the tails: subnormal numbers would slow the product down.
        gaussian = np.where(np.abs(deviations) < reach, np.exp(-(deviations**2) / 2), 0) / length
        kernel = gaussian[:, :, None] * np.exp(2j * np.pi * offset[:, :, None] * times)
        self._kernel = kernel.reshape(self._n_bins, -1).astype(np.result_type(dtype, np.complex64))

    def transform(self, data: Array) -> Complex:
        """(..., length) to (..., n_freqs, n_times)."""
        rows = data.reshape(-1, data.shape[-1]).astype(self._dtype, copy=False)
        out: Complex = fft.rfft(rows)[:, : self._n_bins] @ self._kernel
        return out.reshape(*data.shape[:-1], len(self.freqs), len(self.times))

    def magnitude(self, data: Array) -> Array:
        magnitude: Array = np.abs(self.transform(data))
        return magnitude
