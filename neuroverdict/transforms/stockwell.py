"""The Stockwell transform at chosen frequencies and times.

Stockwell, Mansinha and Lowe (1996). For a segment of n samples with Fourier coefficients X(ν),

    S(t, f) = 1/n Σ X(ν) exp(-2π² (ν - f)² / f²) exp(2πi (ν - f) t),    summed over ν ≥ 0.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Complex, Ints
from neuroverdict.transforms import inputs
from neuroverdict.transforms.bands import Bands
from neuroverdict.transforms.inputs import Buffer


def stockwell_bands(
    length: int,
    sfreq: float,
    freqs: Array,
    samples: Array | Ints,
    dtype: Any,
    gains: Array | float = 1.0,
) -> Bands:
    """The Gaussian bands of a segment. Neither `freqs` nor `samples` need lie on any grid.

    `gains` multiply the power at each frequency.
    """
    bins = np.arange(length // 2 + 1) * sfreq / length
    responses = np.zeros((len(freqs), length))
    responses[:, : len(bins)] = np.exp(-2 * (np.pi * (bins / freqs[:, None] - 1)) ** 2)
    return Bands(responses * np.sqrt(gains)[..., None], samples, dtype)


class Stockwell:
    """The Stockwell transform of one segment after another.

    A sinusoid of amplitude A gives a magnitude of A/2 at its own frequency. As in every discrete
    form, a segment is taken to be periodic, so at frequency f the values within about 2/f seconds
    of one end feel the other end. For a map without such edges, use `Morlet`.

    The power equals that of MNE's `tfr_array_stockwell` on the same segment, with `n_fft` set to
    `n_per_seg` and `width` to one over the duration. They differ where MNE's window is cut off
    (below about ten cycles a segment) or passes the Nyquist frequency (above `sfreq / 4`).

    Parameters
    ----------
    sfreq : float
        The sampling rate, in hertz.
    freqs : array of float
        The frequencies, in hertz, which need not lie on any grid.
    n_per_seg : int, optional
        The samples in a segment. By default, those of one second.
    decim : float
        The samples from one output to the next within a segment. It need not be a whole number.
    dtype : float64 or float32
        The precision. Single precision is about twice as fast, and good to six digits of the peak.

    Attributes
    ----------
    freqs : ndarray, shape (n_freqs,)
        The frequencies, in hertz.
    times : ndarray, shape (n_outputs,)
        The times of the outputs that were last returned, in seconds from the first sample.

    Examples
    --------
    >>> stockwell = Stockwell(256, [10, 20, 30], decim=8)
    >>> stockwell.push(np.zeros((4, 200))).shape
    (4, 3, 0)
    >>> stockwell.push(np.zeros((4, 200))).shape
    (4, 3, 32)
    """

    def __init__(
        self,
        sfreq: float,
        freqs: ArrayLike,
        *,
        n_per_seg: int | None = None,
        decim: float = 1,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._sfreq = sfreq = inputs.positive("sfreq", sfreq)
        self.freqs: Array = inputs.frequencies(freqs, sfreq)
        self.times: Array = np.empty(0)
        length = inputs.whole("n_per_seg", round(sfreq) if n_per_seg is None else n_per_seg, 2)
        decim = inputs.positive("decim", decim)
        if decim < 1 / 16:
            raise InputError(f"decim={decim:g} asks for over 16 outputs a sample. Raise it.")
        self._length, self._dtype = length, inputs.precision(dtype)
        self._samples = np.arange(0, length * (1 - 1e-12), decim)
        self._bands = stockwell_bands(length, sfreq, self.freqs, self._samples, self._dtype)
        self._buffer = Buffer(self._dtype)

    def push(self, data: ArrayLike) -> Array:
        """Take the next samples, and return the power in the segments that they complete.

        `data` has the shape (n_channels, n_times), and the result (n_channels, n_freqs, n_outputs).
        """
        buffer = self._buffer
        buffer.append(data)
        starts = np.arange(buffer.start, buffer.end - self._length + 1, self._length)
        self.times = (starts[:, None] + self._samples).ravel() / self._sfreq
        shape = len(self.freqs), len(starts), len(self._samples)
        out = np.empty((buffer.n_rows, *shape), self._dtype)
        for i, start in enumerate(starts.tolist()):
            self._bands.power(buffer.read(start, start + self._length), out[:, :, i])
        buffer.start += len(starts) * self._length
        return out.reshape(*buffer.shape, len(self.freqs), len(self.times))

    def transform(self, data: ArrayLike) -> Complex:
        """The complex transform of whole segments, such as epochs. It does not affect `push`.

        `data` has the shape (..., n_per_seg), and the result (..., n_freqs, n_outputs).
        """
        segments = inputs.segment(data, self._length)
        self.times = self._samples / self._sfreq
        out = self._bands.values(segments.reshape(-1, self._length))
        out *= np.exp(-2j * np.pi * np.outer(self.freqs, self.times))
        return out.reshape(*segments.shape[:-1], *out.shape[1:])
