"""The measures of one averaged waveform: 47 with four peaks, and 27 with two."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints


class Peak(NamedTuple):
    """A component of the response. Its name begins with its polarity, and times are in seconds."""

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
_SIZE, _SHAPE, _FREQUENCY = "latency and amplitude", "morphology", "frequency"
_OF_PEAK = {
    "amplitude": _SIZE,
    "latency": _SIZE,
    "absolute amplitude": _SIZE,
    "latency/amplitude": _SIZE,
    "absolute latency/amplitude": _SIZE,
    "mean absolute slope": _SHAPE,
    "slope sign changes": _SHAPE,
}
_OF_PAIR = {"amplitude difference": _SIZE, "time difference": _SIZE, "slope": _SHAPE}
_OF_SIGNAL = {
    "positive area": _SHAPE,
    "negative area": _SHAPE,
    "total area": _SHAPE,
    "absolute total area": _SHAPE,
    "total absolute area": _SHAPE,
    "zero crossings": _SHAPE,
    "zero crossing density": _SHAPE,
    "mode frequency": _FREQUENCY,
    "median frequency": _FREQUENCY,
    "mean frequency": _FREQUENCY,
}
_FEWEST_SAMPLES = 3
"""An interval needs this many for its slope to be able to change sign."""


def measure_names(peaks: tuple[Peak, ...]) -> list[tuple[str, str]]:
    """(type, name) of each column of `measure`. The types are the paper's three kernel groups."""
    pairs = [f"{first.name}-{second.name}" for first, second in pairwise(peaks)]
    return [
        *((kind, f"{peak.name} {what}") for peak in peaks for what, kind in _OF_PEAK.items()),
        *((kind, f"{pair} {what}") for pair in pairs for what, kind in _OF_PAIR.items()),
        *((kind, what) for what, kind in _OF_SIGNAL.items()),
    ]


def peak_intervals(grand_average: Array, times: Array, peaks: tuple[Peak, ...]) -> Ints:
    """(n_peaks, 2): the samples, from and up to, in which each subject's peaks are sought.

    The last peak, which is the largest, is placed first, and each other one before the next.
    Intervals that would overlap meet halfway between their peaks.
    """
    centres, latest = np.zeros(len(peaks), int), len(times) - 2
    for i, peak in reversed(list(enumerate(peaks))):
        sought = np.searchsorted(times, (peak.earliest, peak.latest))
        first, last = sought.clip(1 + i * _FEWEST_SAMPLES, latest)
        sign = 1 if peak.name.startswith("P") else -1
        centres[i] = first + np.argmax(sign * grand_average[first : last + 1])
        latest = centres[i] - _FEWEST_SAMPLES
    reach = np.round([peak.reach / (times[1] - times[0]) for peak in peaks]).astype(int)
    borders = np.r_[0, (centres[:-1] + centres[1:] + 1) // 2, len(times)]
    return np.column_stack(
        (np.maximum(centres - reach, borders[:-1]), np.minimum(centres + reach + 1, borders[1:]))
    )


def measure(waves: Array, times: Array, intervals: Ints, between_peaks: bool = True) -> Array:
    """(n_waves, n_times) to (n_waves, n_measures), in the waves' unit and seconds.

    Zero crossings are counted between each peak and the next, and added up. Models of file
    format 1 count them over the whole epoch, which `between_peaks=False` does.
    """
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
    crossings = _sign_changes(waves * between)
    columns += [crossings if between_peaks else _sign_changes(waves)]
    columns += [_ratio(crossings, between.sum(axis=1) * step)]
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
