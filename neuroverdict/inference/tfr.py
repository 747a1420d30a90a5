"""Stimulus-locked time-frequency maps: power over the baseline, and inter-trial coherence."""

import math
from typing import Literal

import numpy as np
import scipy

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Complex, Mask
from neuroverdict.inference.messages import EpochTimeFrequency
from neuroverdict.transforms.morlet import CYCLES, morlet_bands
from neuroverdict.transforms.stockwell import stockwell_bands

Transform = Literal["wavelet", "stockwell"]
_LOWEST = 4
_MOST_FREQS, _MOST_TIMES = 60, 128
_TIMES_A_SECOND = 50
_DEVIATIONS = 4
"""Beyond so many standard deviations of its envelope, a wavelet has next to no weight."""


def frequencies(band: tuple[float, float]) -> Array:
    """Whole hertz within the pass band, from 4 Hz on, or fewer if the band is very wide."""
    low, high = max(_LOWEST, math.ceil(band[0])), math.floor(band[1])
    if high < low:
        raise InputError(
            f"The setting `tfr` needs frequencies from {_LOWEST} Hz on, and band={shown(band)} "
            "has none. Widen it."
        )
    return np.arange(low, high + 1, math.ceil((high + 1 - low) / _MOST_FREQS), dtype=float)


def margin_seconds(freqs: Array) -> float:
    """The signal that either transform needs on each side of a time. Stockwell's is the wider."""
    return _DEVIATIONS / float(freqs[0])


class EpochTransform:
    """Transforms epochs that have `margin` further samples on each side of their `times`."""

    def __init__(
        self,
        kind: Transform,
        sfreq: float,
        freqs: Array,
        times: Array,
        margin: int,
        baseline: tuple[float, float],
    ) -> None:
        step = max(1, round(sfreq / _TIMES_A_SECOND), math.ceil(len(times) / _MOST_TIMES))
        # The marker's own time is among those that are kept.
        kept = np.arange(np.abs(times).argmin() % step, len(times), step)
        self.freqs, self.times = freqs, times[kept]
        outside = np.maximum(baseline[0] - self.times, self.times - baseline[1])
        self.baseline: Mask = outside <= max(outside.min(), 0) + 1e-9
        """The times within the baseline or, if it is too short to hold any, the nearest."""
        self._length = length = scipy.fft.next_fast_len(len(times) + 2 * margin, real=True)
        samples = margin + kept
        if kind == "stockwell":
            self._bands = stockwell_bands(length, sfreq, freqs, samples, np.float32)
        else:
            self._bands = morlet_bands(length, sfreq, freqs, samples, CYCLES)

    def __call__(self, data: Array) -> Complex:
        """(n_channels, n_freqs, n_times), at a scale that keeps single precision in its range."""
        padded = np.zeros((len(data), self._length), np.float32)
        padded[:, : data.shape[1]] = 1e9 * (data - data.mean(axis=1, keepdims=True))
        return self._bands.values(padded)


class RunningTimeFrequency:
    """The sums of one condition's power and phases. A channel counts only where it was good."""

    def __init__(self, transform: EpochTransform, n_channels: int) -> None:
        self._transform = transform
        shape = n_channels, len(transform.freqs), len(transform.times)
        self._power = np.zeros(shape, np.float32)
        self._phases = np.zeros(shape, np.complex64)
        self._counts = np.zeros((n_channels, 1, 1), np.float32)

    def add(self, data: Array, good: Mask | None) -> None:
        """Take an accepted epoch with its margins."""
        values = self._transform(data)
        if good is not None:
            values[~good] = 0
        sizes = np.abs(values)
        self._power += np.square(sizes)
        values *= 1 / np.maximum(sizes, np.finfo(sizes.dtype).tiny ** 0.5)
        self._phases += values
        self._counts += 1 if good is None else good[:, None, None]

    def result(self, rows: Mask) -> EpochTimeFrequency:
        """The maps of these channels, each of which has had an epoch."""
        transform, power = self._transform, self._power[rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = power / power[..., transform.baseline].mean(axis=2, keepdims=True)
            decibels = 10 * np.log10(ratios)
        return EpochTimeFrequency(
            freqs=transform.freqs.tolist(),
            times=transform.times.tolist(),
            power=decibels,
            itc=np.minimum(np.abs(self._phases[rows]) / self._counts[rows], 1),
        )
