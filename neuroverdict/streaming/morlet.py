"""An incremental complex Morlet transform: a bank of FIR filters with no window edges."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from neuroverdict.base.stream import Array

CYCLES = 2 * math.pi * math.sqrt(1.8 / 2)
"""About 5.96: the wavelet that PyWavelets calls `cmor1.8-1.0`."""
_REACH = 4.0
_GROUP = 8


class Morlet:
    """Each output is computed once, from the samples up to `delay` on either side of it.

    Output k is centred on input `k * step - delay` and appears with input `k * step`. `delay` is
    four standard deviations of the longest wavelet: 3.8 / f seconds at the default cycles. Before
    the first sample the signal is taken as zero. The wavelets have zero mean, and a sinusoid of
    amplitude A has power A²/2 at its own frequency, at any rate.
    """

    def __init__(
        self,
        sfreq: float,
        freqs: Array,
        n_channels: int,
        step: int = 1,
        cycles: float = CYCLES,
        dtype: Any = np.float32,
    ) -> None:
        self.freqs, self.step = freqs, step
        widths = cycles / (2 * np.pi * freqs) * sfreq
        self.delay = math.ceil(_REACH * widths.max())
        # Neighbouring frequencies share a matrix, cut to the length that they need.
        self._banks = [
            _bank(freqs[at : at + _GROUP] / sfreq, widths[at : at + _GROUP]).astype(dtype)
            for at in range(0, len(freqs), _GROUP)
        ]
        # Time runs down the rows, so the samples under a wavelet are one contiguous matrix.
        self._history: Array = np.zeros((4 * self.delay + math.ceil(sfreq), n_channels), dtype)
        self._filled = 2 * self.delay
        self._next = 0

    def power(self, data: Array) -> Array:
        """Take (n_channels, n_times), and return the new (n_channels, n_freqs, n_outputs)."""
        self._append(data.T)
        count = max(0, (self._filled - 2 * self.delay - 1 - self._next) // self.step + 1)
        history = self._history
        out = np.empty((count, len(self.freqs), history.shape[1]), history.dtype)
        for at, bank in zip(range(0, len(self.freqs), _GROUP), self._banks, strict=True):
            size, length = len(bank) // 2, bank.shape[1]
            under = as_strided(
                history[self._next + self.delay - length // 2 :],
                (count, length, history.shape[1]),
                (self.step * history.strides[0], *history.strides),
            )
            parts = bank @ under
            parts *= parts
            np.add(parts[:, :size], parts[:, size:], out=out[:, at : at + size])
        self._next += count * self.step
        return out.T

    def _append(self, rows: Array) -> None:
        if self._filled + len(rows) > len(self._history):
            spent = min(self._next, self._filled)
            kept = self._history[spent : self._filled]
            if len(kept) + len(rows) > len(self._history):
                self._history = np.empty((len(kept) + len(rows), rows.shape[1]), kept.dtype)
            self._history[: len(kept)] = kept
            self._filled, self._next = len(kept), self._next - spent
        self._history[self._filled : self._filled + len(rows)] = rows
        self._filled += len(rows)


def _bank(freqs: Array, widths: Array) -> Array:
    """Real parts above imaginary parts, with frequencies and widths given per sample."""
    half = math.ceil(_REACH * widths.max())
    lags = np.arange(-half, half + 1)
    deviations = lags / widths[:, None]
    envelope = np.where(np.abs(deviations) < 6, np.exp(-(deviations**2) / 2), 0)
    envelope /= envelope.sum(axis=1, keepdims=True)
    wavelets = envelope * np.exp(2j * np.pi * freqs[:, None] * lags)
    wavelets -= envelope * wavelets.sum(axis=1, keepdims=True)
    bank: Array = math.sqrt(2) * np.vstack((wavelets.real, wavelets.imag))
    return bank
