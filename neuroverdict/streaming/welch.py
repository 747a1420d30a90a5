"""The spectrum of one window, scaled for Welch's method."""

from typing import Any

import numpy as np
from numpy import fft
from numpy.typing import NDArray
from scipy import signal

from neuroverdict.base.stream import Array, Ints

_FEWEST_FOR_FFT = 32
"""With fewer frequencies or fewer channels than this, an FFT does not pay."""
SHORT = 128
"""Up to this length, one matrix product is as fast as an FFT and the choice of its bins."""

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
        self._bins: Ints | None = None
        """The FFT's bins at `freqs`, if it has them all and is fast."""
        if freqs is not None:
            waves = np.exp(-2j * np.pi * np.outer(np.arange(length), freqs) / sfreq)
            waves *= self._taper[:, None]
            self._matrix = (waves - waves.mean(axis=0)).view(float)
            # An FFT is fast if its length has no prime factor but 2, 3 and 5.
            fast = length > SHORT and 30**20 % length == 0 and len(freqs) >= _FEWEST_FOR_FFT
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
