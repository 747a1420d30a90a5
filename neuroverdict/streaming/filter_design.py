"""The coefficients of the filters that every run needs, as SciPy would design them.

They are closed forms, and importing `scipy.signal` for them would double the time to start a run.
"""

import math
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array

_STOP_DECIBELS = 70.0
_COSINE_WINDOWS = {"hamming": 0.54, "hann": 0.5}


def butterworth(band: tuple[float, float], sfreq: float) -> Array:
    """A high-pass of order 2, which is gentle on slow evoked waves, and a low-pass of order 4."""
    high_pass = _section(band[0] / sfreq, math.pi / 4, high_pass=True)
    low_pass = [_section(band[1] / sfreq, angle * math.pi / 8) for angle in (1, 3)]
    return np.array([high_pass, *low_pass])


def _section(cutoff: float, angle: float, high_pass: bool = False) -> list[float]:
    """The bilinear transform of two poles that lie at ±`angle` from the negative real axis."""
    warped = math.tan(math.pi * cutoff)
    damping, square = 2 * math.cos(angle) * warped, warped**2
    zeros = [1, -2, 1] if high_pass else [square, 2 * square, square]
    poles = [1 + damping + square, 2 * (square - 1), 1 - damping + square]
    return [value / poles[0] for value in (*zeros, *poles)]


def notch(frequency: float, sfreq: float) -> Array:
    """One second-order section, a thirtieth of `frequency` wide."""
    angle = 2 * math.pi * frequency / sfreq
    gain = 1 / (1 + math.tan(angle / 60))
    middle = -2 * gain * math.cos(angle)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


def power_gain(sos: Array, freqs: Array, sfreq: float) -> Array:
    """The squared magnitude of the sections' response."""
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), freqs) / sfreq)
    gain: Array = np.abs((sos[:, :3] @ delays / (sos[:, 3:] @ delays)).prod(axis=0)) ** 2
    return gain


def steady_state(sos: Array) -> Array:
    """(n_sections, 2): the state after an input that has always been 1."""
    outputs = np.cumprod(sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1))
    inputs = np.r_[1, outputs[:-1]]
    return np.c_[outputs - sos[:, 0] * inputs, sos[:, 2] * inputs - sos[:, 5] * outputs]  # type: ignore[no-any-return]


def anti_alias(keep: float, factor: int, sfreq: float) -> Array:
    """Taps that are flat up to `keep` Hz, and 70 dB down on all that would fold onto that range."""
    rate = sfreq / factor
    # Kaiser's formulas for the length and the shape of his window.
    width = 2 * math.pi * (rate - 2 * keep) / sfreq
    length = math.ceil((_STOP_DECIBELS - 7.95) / 2.285 / width + 1) | 1
    window = np.kaiser(length, 0.1102 * (_STOP_DECIBELS - 8.7))
    return _windowed_sinc(0, rate / 2 / sfreq, window)


def hamming_band_pass(band: tuple[float, float], seconds: float, sfreq: float) -> Array:
    """Taps that span `seconds`, so that the response is the same at every rate."""
    window = np.hamming(2 * round(seconds * sfreq / 2) + 1)
    return _windowed_sinc(band[0] / sfreq, band[1] / sfreq, window)


def _windowed_sinc(low: float, high: float, window: Array) -> Array:
    """The edges are in cycles a sample. The gain is 1 mid-band or, for a low-pass, at 0 Hz."""
    lags = np.arange(len(window)) - len(window) // 2
    taps: Array = (high * np.sinc(2 * high * lags) - low * np.sinc(2 * low * lags)) * window
    taps /= taps @ np.cos(np.pi * (low and low + high) * lags)
    return taps


def periodic_window(name: Any, length: int) -> Array:
    """What `scipy.signal.get_window` gives."""
    if isinstance(name, str) and name in _COSINE_WINDOWS and length > 1:
        mean = _COSINE_WINDOWS[name]
        return mean - (1 - mean) * np.cos(2 * np.pi * np.arange(length) / length)
    from scipy import signal

    return np.asarray(signal.get_window(name, length))
