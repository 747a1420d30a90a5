"""The spectrum of one window, scaled for Welch's method."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from neuroverdict.base.stream import Array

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
