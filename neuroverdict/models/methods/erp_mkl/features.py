"""The measures of one averaged waveform: 47 with four peaks, and 27 with two."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints


class Peak(NamedTuple):
    name: str
    earliest: float
    latest: float
    """The grand average's peak is sought between these times."""
    reach: float
    """A subject's peak is sought this far to either side of the grand average's."""


P300_PEAKS = (
    Peak("N100", 0.06, 0.17, 0.03),
    Peak("P200", 0.14, 0.27, 0.03),
    Peak("N200", 0.19, 0.34, 0.04),
    Peak("P300", 0.27, 0.55, 0.08),
)
MMN_PEAKS = (Peak("N200", 0.16, 0.28, 0.05), Peak("P300", 0.25, 0.45, 0.06))
_OF_PEAK = (
    "amplitude",
    "latency",
    "absolute amplitude",
    "latency/amplitude",
    "absolute latency/amplitude",
    "mean absolute slope",
    "slope sign changes",
)
_OF_PAIR = ("amplitude difference", "time difference", "slope")
_OF_SIGNAL = (
    "positive area",
    "negative area",
    "total area",
    "absolute total area",
    "total absolute area",
    "zero crossings",
    "zero crossing density",
    "mode frequency",
    "median frequency",
    "mean frequency",
)


def measure_names(peaks: tuple[Peak, ...]) -> list[tuple[str, str]]:
    """(type, name) of each column of `measure`."""
    pairs = [f"{first.name}-{second.name}" for first, second in pairwise(peaks)]
    return [
        *(("peak", f"{peak.name} {what}") for peak in peaks for what in _OF_PEAK),
        *(("peak to peak", f"{pair} {what}") for pair in pairs for what in _OF_PAIR),
        *(("signal", what) for what in _OF_SIGNAL),
    ]


def peak_intervals(grand_average: Array, times: Array, peaks: tuple[Peak, ...]) -> Ints:
    """(n_peaks, 2): the samples, from and up to, in which each subject's peaks are sought."""

    def samples(start: float, stop: float) -> tuple[int, int]:
        first = min(int(np.searchsorted(times, start)), len(times) - 3)
        return first, max(int(np.searchsorted(times, stop, side="right")), first + 3)

    intervals = []
    for peak in peaks:
        first, last = samples(peak.earliest, peak.latest)
        sign = 1 if peak.name.startswith("P") else -1
        latency = times[first + np.argmax(sign * grand_average[first:last])]
        intervals.append(samples(latency - peak.reach, latency + peak.reach))
    return np.array(intervals)


def measure(waves: Array, times: Array, intervals: Ints) -> Array:
    """(n_waves, n_times) to (n_waves, n_measures), in the waves' unit and seconds."""
    step = times[1] - times[0]
    columns, found = [], []
    for first, last in intervals:
        part = waves[:, first:last]
        at = np.abs(part).argmax(axis=1)
        amplitude, latency = part[np.arange(len(part)), at], times[first + at]
        ratio, slopes = _ratio(latency, amplitude), np.diff(part) / step
        columns += [amplitude, latency, np.abs(amplitude), ratio, np.abs(ratio)]
        columns += [np.abs(slopes).mean(axis=1), _sign_changes(slopes)]
        found.append((amplitude, latency))
    for (amplitude, latency), (next_amplitude, next_latency) in pairwise(found):
        rise, run = next_amplitude - amplitude, next_latency - latency
        columns += [np.abs(rise), run, _ratio(rise, run)]
    above, below = waves.clip(min=0).sum(axis=1) * step, waves.clip(max=0).sum(axis=1) * step
    columns += [above, below, above + below, np.abs(above + below), above - below]
    between = (times >= found[0][1][:, None]) & (times <= found[-1][1][:, None])
    columns += [_sign_changes(waves), _ratio(_sign_changes(waves * between), between.sum(1) * step)]
    power = np.abs(np.fft.rfft(waves)[:, 1:]) ** 2
    freqs = np.fft.rfftfreq(len(times), step)[1:]
    total = power.sum(axis=1)
    median = np.argmax(power.cumsum(axis=1) >= total[:, None] / 2, axis=1)
    columns += [freqs[power.argmax(axis=1)], freqs[median], _ratio(power @ freqs, total)]
    return np.column_stack(columns)


def _sign_changes(values: Array) -> Array:
    """A zero takes the sign of the value before it, so that passing through it counts."""
    latest = np.maximum.accumulate(np.arange(values.shape[1]) * (values != 0), axis=1)
    signs = np.sign(np.take_along_axis(values, latest, axis=1))
    changes: Array = np.sum(signs[:, 1:] * signs[:, :-1] < 0, axis=1, dtype=float)
    return changes


def _ratio(above: Array, below: Array) -> Array:
    ratio: Array = above / np.where(below == 0, np.inf, below)
    return ratio
