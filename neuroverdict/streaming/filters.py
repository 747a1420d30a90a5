"""Causal filters that carry their state from chunk to chunk."""

import math
from itertools import pairwise

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from neuroverdict.base.stream import Array


def butterworth(band: tuple[float, float], sfreq: float) -> Array:
    """A high-pass of order 2, which is gentle on slow evoked waves, and a low-pass of order 4."""
    high_pass = scipy.signal.butter(2, band[0], "highpass", fs=sfreq, output="sos")
    low_pass = scipy.signal.butter(4, band[1], "lowpass", fs=sfreq, output="sos")
    return np.vstack((high_pass, low_pass))


def half_amplitude_cutoffs(band: tuple[float, float], sfreq: float) -> tuple[float, float]:
    """The cut-offs of a filter that runs both ways. They lie outside the band, as in MNE."""
    low, high = band
    return low - min(max(low / 4, 2), low) / 2, high + min(max(high / 4, 2), sfreq / 2 - high) / 2


def anti_alias(keep: float, factor: int, sfreq: float) -> Array:
    """Taps that are flat up to `keep` Hz, and 70 dB down on all that would fold onto that range."""
    rate = sfreq / factor
    length, beta = scipy.signal.kaiserord(70, (rate - 2 * keep) / (sfreq / 2))
    return np.asarray(scipy.signal.firwin(length | 1, rate / 2, window=("kaiser", beta), fs=sfreq))


class OffsetRemover:
    """Starts each channel at zero, and bridges NaN and infinity without a step.

    A high-pass that follows is thereby in its steady state from the first sample, whatever the
    electrode's offset, and its state is never poisoned.
    """

    def __init__(self, n_channels: int) -> None:
        self._offset: Array = np.empty((n_channels, 0))
        self._last_out: Array = np.zeros((n_channels, 1))

    def process(self, data: Array) -> Array:
        """A finite copy of (n_channels, n_times), less each channel's offset."""
        if not self._offset.size:
            self._offset = np.where(np.isfinite(data[:, :1]), data[:, :1], np.nan)
        with np.errstate():
            # NumPy would copy short rows into a buffer, which takes longer than the subtraction.
            np.setbufsize(256)
            out: Array = data - self._offset
        if not math.isfinite(np.vecdot(out, out).sum()):
            for row in np.flatnonzero(~np.isfinite(out).all(axis=1)).tolist():
                self._bridge(row, data[row], out[row])
        self._last_out = out[:, -1:].copy()
        return out

    def _bridge(self, row: int, data: Array, out: Array) -> None:
        finite = np.isfinite(data)
        edges = [0, *(np.flatnonzero(np.diff(finite)) + 1), len(data)]
        level, offset = self._last_out[row, 0], self._offset[row, 0]
        for start, stop in pairwise(edges):
            if finite[start]:
                offset = data[start] - level if np.isnan(offset) else offset
                out[start:stop] = data[start:stop] - offset
                level = out[stop - 1]
            else:
                out[start:stop], offset = level, np.nan
        self._offset[row, 0] = offset


class IirFilter:
    """Second-order sections, started from rest."""

    def __init__(self, sos: Array, n_channels: int) -> None:
        self._sos = sos
        self._state = np.zeros((len(sos), n_channels, 2))
        self._unsettled: list[int] = []

    def settle(self, rows: list[int]) -> None:
        """Start these rows afresh, in the steady state of their next sample."""
        self._unsettled += rows

    def process(self, data: Array) -> Array:
        """Filter the next samples, of (n_channels, n_times)."""
        if not data.size:
            return data
        if self._unsettled:
            rows, self._unsettled = self._unsettled, []
            self._state[:, rows] = scipy.signal.sosfilt_zi(self._sos)[:, None] * data[rows, :1]
        out: Array
        out, self._state = scipy.signal.sosfilt(self._sos, data, zi=self._state)
        return out


class FirFilter:
    """A symmetric filter that computes only every `factor`th output.

    Output k is centred on input k * factor, so it adds no phase shift. It appears once
    `lookahead` further inputs have come.
    """

    def __init__(self, taps: Array, n_channels: int, factor: int = 1) -> None:
        self.factor = factor
        self.lookahead = len(taps) // 2
        self._taps = taps
        self._held: Array = np.zeros((n_channels, self.lookahead))

    def process(self, data: Array) -> Array:
        """The outputs that this input, of (n_channels, n_times), completes."""
        held = np.concatenate((self._held, data), axis=1)
        out: Array = np.empty((len(held), 0))
        if held.shape[1] >= len(self._taps):
            under = sliding_window_view(held, len(self._taps), axis=1)[:, :: self.factor]
            out = np.vecdot(under, self._taps)
        self._held = held[:, out.shape[1] * self.factor :]
        return out

    def drain(self) -> Array:
        """The outputs still owed when the input ends, with its last value held."""
        return self.process(np.repeat(self._held[:, -1:], self.lookahead, axis=1))
