"""Incremental Welch power, cross-spectra and coherence. Each window is transformed once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from neuroverdict.base.stream import Array, Ints
from neuroverdict.streaming.running import RunningMean

Complex = NDArray[np.complexfloating[Any, Any]]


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
        if freqs is not None:
            waves = np.exp(-2j * np.pi * np.outer(np.arange(length), freqs) / sfreq)
            waves *= self._taper[:, None]
            self._matrix = (waves - waves.mean(axis=0)).view(float)

    def __call__(self, window: Array) -> Complex:
        """(n_channels, length) to (n_channels, n_freqs)."""
        spectrum: Complex
        if self._matrix is None:
            spectrum = fft.rfft(window * self._taper)
            spectrum[:, : len(self._leak)] -= window @ self._averaging * self._leak
        else:
            spectrum = (window @ self._matrix).view(complex)
        for column in self._single:
            spectrum[:, column] *= 0.5**0.5
        return spectrum


class Welch:
    """Means over all the windows added or, given a `span`, over the latest `span`.

    Cross-spectra are kept for `pairs` only, an (n_pairs, 2) array of rows.
    """

    def __init__(
        self,
        spectrum: WindowSpectrum,
        n_channels: int,
        pairs: Ints | None = None,
        span: int | None = None,
    ) -> None:
        self.freqs = spectrum.freqs
        self._spectrum = spectrum
        rows: Ints = np.empty((0, 2), int) if pairs is None else pairs
        self._first, self._second = rows[:, 0], rows[:, 1]
        self._power = RunningMean((n_channels, len(self.freqs)), span)
        self._cross = RunningMean((len(self._first), len(self.freqs)), span, complex)

    def add(self, window: Array) -> None:
        spectrum = self._spectrum(window)
        if len(self._first):
            self._cross.add(spectrum[self._first].conj() * spectrum[self._second])
        parts = spectrum.view(float).ravel()
        parts *= parts
        self._power.add((parts[::2] + parts[1::2]).reshape(spectrum.shape))

    @property
    def power(self) -> Array:
        """(n_channels, n_freqs), in squared units per hertz."""
        return self._power.mean

    @property
    def cross(self) -> Complex:
        """(n_pairs, n_freqs), with the first channel conjugated, as in SciPy's `csd`."""
        return self._cross.mean

    @property
    def coherence(self) -> Array:
        """(n_pairs, n_freqs), magnitude-squared, and 0 where a channel has no power."""
        cross, power = self.cross, self.power
        product = power[self._first] * power[self._second]
        coherence: Array = (cross.real**2 + cross.imag**2) / np.where(product > 0, product, np.inf)
        return coherence
