"""The complex Morlet transform as a bank of filters that runs on from chunk to chunk."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, DTypeLike

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Complex, Ints
from neuroverdict.transforms import inputs
from neuroverdict.transforms.bands import Bands
from neuroverdict.transforms.inputs import Buffer

CYCLES = 2 * math.pi * math.sqrt(1.8 / 2)
"""About 5.96, which a run uses: the wavelet that PyWavelets calls `cmor1.8-1.0`."""
_GROUP = 8


class Morlet:
    """The power of complex Morlet wavelets, with no edges between chunks.

    An output needs the `delay` samples that follow it, so outputs lag behind the input by that
    much, and `finish` returns the last ones. Together they equal the result of MNE's
    `tfr_array_morlet(..., output="power")` on the whole signal, to about six digits of the peak.
    Wavelets of under 15 samples differ more, as these have a mean of zero and MNE's do not.

    Parameters
    ----------
    sfreq : float
        The sampling rate, in hertz.
    freqs : array of float
        The frequencies, in hertz.
    n_cycles : float or array of float
        The number of cycles in each wavelet, as in MNE: one for all, or one for each frequency.
    decim : int
        Compute an output for every `decim` samples. The others cost nothing.
    truncate : float
        End the wavelets at this many standard deviations. Fewer shorten the delay.
    dtype : float64 or float32
        The precision. Single precision is several times faster, and good to six digits of the peak.

    Attributes
    ----------
    freqs : ndarray, shape (n_freqs,)
        The frequencies, in hertz.
    times : ndarray, shape (n_outputs,)
        The times of the outputs that were last returned, in seconds from the first sample.
    delay : int
        Half the length of the longest wavelet, in samples.
    gain : ndarray, shape (n_freqs,)
        Divided by this, the power of a sinusoid of amplitude A is A²/2 at any rate and frequency.

    Examples
    --------
    >>> morlet = Morlet(256, [10, 20, 30])
    >>> chunks = np.split(np.random.default_rng(0).normal(size=(4, 2560)), 80, axis=1)
    >>> np.concatenate([*map(morlet.push, chunks), morlet.finish()], axis=2).shape
    (4, 3, 2560)
    """

    def __init__(
        self,
        sfreq: float,
        freqs: ArrayLike,
        n_cycles: ArrayLike = 7.0,
        *,
        decim: int = 1,
        truncate: float = 5.0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self._sfreq = sfreq = inputs.positive("sfreq", sfreq)
        self.freqs: Array = inputs.frequencies(freqs, sfreq)
        self.times: Array = np.empty(0)
        self._decim, self._dtype = inputs.whole("decim", decim, 1), inputs.precision(dtype)
        widths = _checked_cycles(n_cycles, len(self.freqs)) / (2 * np.pi * self.freqs) * sfreq
        if not (widths >= 0.25).all():
            raise InputError(
                "n_cycles is too small: a wavelet would not reach from one sample to the next. "
                "About 7 is usual."
            )
        halves = np.ceil(inputs.positive("truncate", truncate) * widths)
        if 2 * halves.max() >= inputs.MOST_SAMPLES:
            raise InputError(
                f"The longest wavelet would last {2 * halves.max() / sfreq:.3g} s. Raise the "
                "lowest of freqs, or lower n_cycles."
            )
        self.delay = int(halves.max())
        # Neighbouring frequencies share their work, at the length that they need.
        parts = [slice(at, at + _GROUP) for at in range(0, len(widths), _GROUP)]
        # The bands are narrow if the precision does not show the step at a wavelet's end.
        narrow = self._dtype == np.float32 and truncate >= 5
        output = self._decim, max(64, round(sfreq / 2)), narrow, self._dtype
        self._groups = [
            (part, _Wavelets(self.freqs[part] / sfreq, widths[part], halves[part], *output))
            for part in parts
        ]
        self.gain: Array = np.concatenate([wavelets.gain for _, wavelets in self._groups])
        self._buffer = Buffer(self._dtype, -self.delay)

    def push(self, data: ArrayLike) -> Array:
        """Take the next samples, and return the power at the times that they complete.

        `data` has the shape (n_channels, n_times), and the result (n_channels, n_freqs, n_outputs).
        """
        buffer, decim = self._buffer, self._decim
        buffer.append(data)
        centres = range(buffer.start + self.delay, buffer.end - self.delay, decim)
        out = np.empty((buffer.n_rows, len(self.freqs), len(centres)), self._dtype)
        for part, wavelets in self._groups:
            block = wavelets.block(len(centres))
            for at in range(0, len(centres), block):
                some = centres[at : at + block]
                under = buffer.read(some[0] - wavelets.half, some[-1] + wavelets.half + 1)
                wavelets.power(under, out[:, part, at : at + len(some)])
        buffer.start += len(centres) * decim
        self.times = np.arange(centres.start, centres.stop, decim) / self._sfreq
        return out.reshape(*buffer.shape, *out.shape[1:])

    def finish(self) -> Array:
        """Return the outputs that are still owed, taking the signal as zero after its end.

        The next `push` begins a new signal at time zero.
        """
        out = self.push(np.zeros((*self._buffer.shape, self.delay)))
        self._buffer = Buffer(self._dtype, -self.delay)
        return out


def morlet_bands(length: int, sfreq: float, freqs: Array, samples: Ints, n_cycles: float) -> Bands:
    """The wavelets at some `samples` of a segment, which is taken to be periodic.

    They end at five standard deviations, where single precision no longer shows the step.
    """
    widths = n_cycles / (2 * np.pi * freqs) * sfreq
    taps, _ = _wavelet_taps(freqs / sfreq, widths, np.ceil(5 * widths))
    return Bands(_responses(taps, length), samples, np.float32)


def _wavelet_taps(freqs: Array, widths: Array, halves: Array) -> tuple[Complex, Array]:
    """Wavelets of zero mean and a norm of √2, and their gains. All is counted in samples."""
    lags = np.arange(-halves.max(), halves.max() + 1)
    deviations = np.where(np.abs(lags) <= halves[:, None], lags / widths[:, None], np.inf)
    envelope = np.exp(-(deviations**2) / 2)
    envelope /= envelope.sum(axis=1, keepdims=True)
    wavelets = envelope * np.exp(2j * np.pi * freqs[:, None] * lags)
    wavelets -= envelope * wavelets.sum(axis=1, keepdims=True)
    gain = 1 / np.sum(np.abs(wavelets) ** 2, axis=1)
    return wavelets * np.sqrt(2 * gain[:, None]), gain


def _responses(taps: Complex, length: int) -> Array:
    half, padded = taps.shape[1] // 2, np.zeros((len(taps), length), complex)
    padded[:, np.arange(-half, half + 1)] = taps
    return np.asarray(scipy.fft.fft(padded).real)


class _Wavelets:
    """A few wavelets. Frequencies and widths are per sample.

    The shortest block that is worth a Fourier transform covers `span` samples.
    """

    def __init__(
        self,
        freqs: Array,
        widths: Array,
        halves: Array,
        decim: int,
        span: int,
        narrow: bool,
        dtype: Any,
    ) -> None:
        self._decim, self._dtype = decim, dtype
        self.half = int(halves.max())
        self._taps, self.gain = _wavelet_taps(freqs, widths, halves)
        self._matrix = self._taps.T.copy().view(float).astype(self._dtype)
        # Fourier transforms pay when outputs are dense, and sooner if the bands are narrow. The
        # longer a block is, the less of it is overlap, but the more bins a narrow band has.
        sparsest, halves_a_block = (8, 4) if narrow else (2, 8)
        self._dense, self._shortest = decim <= sparsest, span // min(decim, sparsest)
        self._longest = halves_a_block * self.half // decim if self._dense else 0
        self._bands: dict[int, Bands] = {}

    def block(self, count: int) -> int:
        """How many of `count` outputs to compute at a time."""
        block = self._shortest
        while 2 * block <= min(self._longest, count):
            block *= 2
        return block

    def _design(self, block: int) -> Bands:
        length = scipy.fft.next_fast_len(block * self._decim + 2 * self.half)
        samples = self.half + np.arange(block) * self._decim
        return Bands(_responses(self._taps, length), samples, self._dtype)

    def power(self, rows: Array, out: Array) -> None:
        """Fill (n_rows, n_freqs, n_outputs) from the samples under those outputs' wavelets."""
        size, count = out.shape[1:]
        if self._dense and self._shortest <= 3 * count:
            # Overlap-save: one Fourier transform serves the whole block.
            block = self._shortest << ((count - 1) // self._shortest).bit_length()
            if block not in self._bands:
                self._bands[block] = self._design(block)
            padded = np.zeros((len(rows), self._bands[block].length), rows.dtype)
            padded[:, : rows.shape[1]] = rows
            self._bands[block].power(padded, out)
            return
        strides = self._decim * rows.strides[1], *rows.strides
        parts = as_strided(rows, (count, len(rows), len(self._matrix)), strides) @ self._matrix
        squares = np.square(parts, out=parts).ravel()
        out[:] = (squares[::2] + squares[1::2]).reshape(count, len(rows), size).transpose(1, 2, 0)


def _checked_cycles(n_cycles: Any, n_freqs: int) -> Array:
    cycles = inputs.real_array("n_cycles", n_cycles).astype(float)
    if cycles.shape not in ((), (1,), (n_freqs,)):
        raise InputError(
            f"n_cycles has shape {cycles.shape}. Give one number, or one for each of the "
            f"{n_freqs} frequencies."
        )
    return cycles
