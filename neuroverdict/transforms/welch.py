"""Welch's power spectrum, cross-spectra and coherence, kept up to date window by window."""

import reprlib
from typing import Any

import numpy as np
from numpy import fft
from numpy.typing import ArrayLike
from scipy import signal

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Complex, Ints
from neuroverdict.streaming.running import RunningMean
from neuroverdict.transforms import inputs
from neuroverdict.transforms.inputs import Buffer

_FEWEST_FOR_FFT = 32
"""With fewer frequencies or fewer channels than this, an FFT does not pay."""
_SHORT = 128
"""Up to this length, one matrix product is as fast as an FFT and the choice of its bins."""


class WindowSpectrum:
    """The Fourier coefficients of a demeaned, tapered window.

    They are scaled so that their squared magnitude is a one-sided density, as in SciPy's `welch`.
    Without `freqs` they are those of the FFT. Given `freqs`, they lie at exactly those
    frequencies, whether or not the rate is a whole number.
    """

    def __init__(
        self, length: int, sfreq: float, freqs: Array | None = None, taper: Any = "hamming"
    ) -> None:
        window = signal.get_window(taper, length)
        self._taper: Array = window * np.sqrt(2 / (sfreq * np.sum(window**2)))
        self.freqs: Array = fft.rfftfreq(length, 1 / sfreq) if freqs is None else freqs
        # 0 Hz and the Nyquist frequency have no mirror image to be doubled for.
        self._single = np.flatnonzero(np.isclose(self.freqs, 0) | np.isclose(self.freqs, sfreq / 2))
        # The mean reaches only the few bins that the taper's own spectrum does.
        leak = fft.rfft(self._taper)
        self._leak: Complex = leak[: np.flatnonzero(np.abs(leak) > 1e-12 * leak[0].real)[-1] + 1]
        self._averaging = np.full((length, 1), 1 / length)
        self._matrix: Array | None = None
        self._bins: Ints | None = None
        """The FFT's bins at `freqs`, if it has them all and is fast."""
        if freqs is not None:
            waves = np.exp(-2j * np.pi * np.outer(np.arange(length), freqs) / sfreq)
            waves *= self._taper[:, None]
            self._matrix = (waves - waves.mean(axis=0)).view(float)
            # An FFT is fast if its length has no prime factor but 2, 3 and 5.
            fast = length > _SHORT and 30**20 % length == 0 and len(freqs) >= _FEWEST_FOR_FFT
            places = freqs * length / sfreq
            if fast and np.isin(places, np.arange(length // 2 + 1)).all():
                self._bins = places.astype(int)

    def __call__(self, window: Array) -> Complex:
        """(n_channels, length) to (n_channels, n_freqs)."""
        spectrum: Complex
        if self._matrix is None or (self._bins is not None and len(window) >= _FEWEST_FOR_FFT):
            spectrum = fft.rfft(window * self._taper)
            spectrum[:, : len(self._leak)] -= window @ self._averaging * self._leak
            if self._bins is not None:
                spectrum = spectrum.take(self._bins, axis=1)
        else:
            spectrum = (window @ self._matrix).view(complex)
        for column in self._single:
            spectrum[:, column] *= 0.5**0.5
        return spectrum


class Welch:
    """Welch's power spectral density, with cross-spectra and coherence for chosen pairs.

    Each window is transformed once, so an update costs the same however long the signal is. The
    results equal those of SciPy's `welch`, `csd` and `coherence` with the same windows.

    Parameters
    ----------
    sfreq : float
        The sampling rate, in hertz.
    freqs : array of float, optional
        The frequencies, in hertz, which need not lie on any grid. By default, those of the FFT.
    n_per_seg : int, optional
        The samples in a window. By default, those of one second.
    n_overlap : int, optional
        The samples that a window shares with the next. By default, half of them.
    window : str or tuple
        The taper, as `scipy.signal.get_window` names it. A window's mean is removed first.
    pairs : array of int, shape (n_pairs, 2), optional
        The channels, by row number, for which `cross` and `coherence` are kept.
    max_windows : int, optional
        Average only this many of the latest windows. By default, all are averaged.

    Attributes
    ----------
    freqs : ndarray, shape (n_freqs,)
        The frequencies, in hertz.
    times : ndarray, shape (n_new_windows,)
        The centres of the windows that the last `push` completed, in seconds from the first sample.

    Examples
    --------
    >>> welch = Welch(256, pairs=[(0, 1)])
    >>> for chunk in np.split(np.random.default_rng(0).normal(size=(4, 2560)), 80, axis=1):
    ...     power = welch.push(chunk)
    >>> power.shape, welch.coherence.shape
    ((4, 129), (1, 129))
    """

    def __init__(
        self,
        sfreq: float,
        freqs: ArrayLike | None = None,
        *,
        n_per_seg: int | None = None,
        n_overlap: int | None = None,
        window: str | tuple[Any, ...] = "hamming",
        pairs: ArrayLike | None = None,
        max_windows: int | None = None,
    ) -> None:
        self._sfreq = sfreq = inputs.positive("sfreq", sfreq)
        length = inputs.whole("n_per_seg", round(sfreq) if n_per_seg is None else n_per_seg, 2)
        overlap = length // 2 if n_overlap is None else n_overlap
        self._length = length
        self._hop = length - inputs.whole("n_overlap", overlap, 0, length - 1)
        self._span = None if max_windows is None else inputs.whole("max_windows", max_windows, 1)
        chosen = None if freqs is None else inputs.frequencies(freqs, sfreq, allow_zero=True)
        try:
            # SciPy takes a bare number for a Kaiser window's shape, but here it would be a length.
            if not isinstance(window, str | tuple):
                raise TypeError(type(window))
            self._spectrum = WindowSpectrum(length, sfreq, chosen, window)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"window must name a taper that scipy.signal.get_window knows, such as 'hann' or "
                f"('tukey', 0.25), not {reprlib.repr(window)}."
            ) from error
        self.freqs: Array = self._spectrum.freqs
        self.times: Array = np.empty(0)
        self._first, self._second = _checked_pairs(pairs).T
        self._rows_needed = int(np.max([self._first, self._second], initial=-1)) + 1
        self._buffer = Buffer(float)
        self._power: RunningMean | None = None
        self._cross = RunningMean((len(self._first), len(self.freqs)), self._span, complex)

    def push(self, data: ArrayLike) -> Array:
        """Take the next samples, of shape (n_channels, n_times), and return `power`."""
        buffer = self._buffer
        chunk = inputs.real_array("data", data)
        self._check_pairs(chunk)
        buffer.append(chunk)
        starts = range(buffer.start, buffer.end - self._length + 1, self._hop)
        for start in starts:
            self._accumulate(buffer.read(start, start + self._length))
        buffer.start += len(starts) * self._hop
        self.times = (np.array(starts) + self._length / 2) / self._sfreq
        return self.power

    def add(self, data: ArrayLike) -> None:
        """Take one window of shape (n_channels, n_per_seg), in place of `push`.

        This is for callers who cut their own windows, for example to leave out artifacts.
        """
        window = inputs.segment(data, self._length)
        self._check_pairs(window)
        self._buffer.fix_shape(window.shape)
        self._accumulate(window.reshape(-1, self._length).astype(float, copy=False))

    def _check_pairs(self, data: Array) -> None:
        if self._rows_needed and (data.ndim != 2 or len(data) < self._rows_needed):
            raise InputError(
                f"pairs names row {self._rows_needed - 1}, but data has shape {data.shape}. Rows "
                "count from 0, and data must have the shape (n_channels, n_times)."
            )

    def _accumulate(self, window: Array) -> None:
        spectrum = self._spectrum(window)
        if self._rows_needed:
            self._cross.add(spectrum[self._first].conj() * spectrum[self._second])
        if self._power is None:
            self._power = RunningMean(spectrum.shape, self._span)
        parts = spectrum.view(float).ravel()
        parts *= parts
        self._power.add((parts[::2] + parts[1::2]).reshape(spectrum.shape))

    @property
    def power(self) -> Array:
        """(n_channels, n_freqs), in squared units per hertz. NaN until a window is complete."""
        shape = *self._buffer.shape, len(self.freqs)
        return self._power.mean.reshape(shape) if self._power else np.full(shape, np.nan)

    @property
    def cross(self) -> Complex:
        """(n_pairs, n_freqs), with each pair's first channel conjugated, as in SciPy's `csd`."""
        if not self._rows_needed:
            raise InputError(
                "Cross-spectra and coherence are kept only for chosen channels. Name them when "
                "you make the transform, as in Welch(sfreq, pairs=[(0, 1)])."
            )
        if self._power is None:
            return np.full((len(self._first), len(self.freqs)), np.nan, complex)
        return self._cross.mean

    @property
    def coherence(self) -> Array:
        """(n_pairs, n_freqs), magnitude-squared, and 0 where a channel has no power."""
        cross, power = self.cross, self.power
        if self._power is None:
            return cross.real
        product = power[self._first] * power[self._second]
        coherence: Array = (cross.real**2 + cross.imag**2) / np.where(product > 0, product, np.inf)
        return coherence


def _checked_pairs(pairs: ArrayLike | None) -> Ints:
    found = np.empty(0) if pairs is None else inputs.real_array("pairs", pairs)
    if found.size and (found.dtype.kind == "f" or found.shape[1:] != (2,) or found.min() < 0):
        raise InputError(
            "pairs must list pairs of row numbers, such as [(0, 1), (0, 2)], not "
            f"{reprlib.repr(pairs)}."
        )
    return found.reshape(-1, 2).astype(int)
