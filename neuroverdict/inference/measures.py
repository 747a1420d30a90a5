"""The mean amplitude and the 50% area latency of an average, each with its standard error.

The amplitude's standard error is the standardised measurement error (SME) of Luck et al. (2021).
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from neuroverdict.acquisition.channels.marks import rows_named
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Channel, Mask
from neuroverdict.inference.messages import Measure
from neuroverdict.streaming.running import RunningAverage

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*"
_REQUEST = re.compile(rf"(.*\S)\s*:{_NUMBER},{_NUMBER}")
_MOST_MEASURES = 64
_RESAMPLES = 200


class MeasureRequest(NamedTuple):
    """What one `--measure` asks for."""

    channels: str
    """As typed, with `+` between those that are averaged."""
    span: tuple[float, float]

    def __str__(self) -> str:
        return f"{self.channels}:{shown(self.span)}"


def parse_measures(texts: str | Iterable[str] | None) -> tuple[MeasureRequest, ...]:
    """Read `--measure` or `measure=`."""
    if isinstance(texts, str):
        texts = [texts]
    requests = []
    for text in texts or ():
        found = _REQUEST.fullmatch(text.strip()) if isinstance(text, str) else None
        if not found or float(found[2]) >= float(found[3]):
            raise InputError(
                f"The option `measure` takes CHANNEL:FROM,TO, as in Pz:0.3,0.5, not {text!r}. The "
                "times are seconds from the marker, and Pz+Cz averages two channels."
            )
        requests.append(MeasureRequest(found[1], (float(found[2]), float(found[3]))))
    if len(requests) > _MOST_MEASURES:
        raise InputError(f"A run takes at most {_MOST_MEASURES} measures. Ask for fewer.")
    return tuple(dict.fromkeys(requests))


class MeasureWindow:
    """The rows and the samples of an epoch that a measure covers."""

    def __init__(self, request: MeasureRequest, channels: Sequence[Channel], times: Array) -> None:
        self.span = first, last = request.span
        names, labels = [c.name for c in channels], [c.original for c in channels]
        # A channel's own name may hold a plus sign.
        whole = rows_named(request.channels, names, labels)
        parts = [rows_named(name, names, labels) for name in request.channels.split("+")]
        if not (whole or all(parts)):
            raise InputError(
                f"The measure {request} names a channel that is not averaged. Choose from "
                f"{listed(names, 70)}. Those that are marked as bad are left out."
            )
        self._rows = whole or list(dict.fromkeys(row for rows in parts for row in rows))
        self.channels = [names[row] for row in self._rows]
        units = {channels[row].unit for row in self._rows}
        if len(units) > 1:
            raise InputError(
                f"The channels of {request} differ in their units. Measure each alone."
            )
        self.unit = units.pop()
        step = times[1] - times[0] if len(times) > 1 else 0
        if first < times[0] - step or last > times[-1] + step:
            raise InputError(
                f"The measure {request} reaches beyond the epochs, which run from {times[0]:.3g} "
                f"to {times[-1]:.3g} s. Give its times in seconds, or lengthen the epochs with the "
                "option `epochs` and the setting `span=FROM,TO`."
            )
        # From the nearest sample to the nearest, as in MNE's `crop`.
        self._inside = slice(np.abs(times - first).argmin(), np.abs(times - last).argmin() + 1)
        self.times = times[self._inside]
        if len(self.times) < 2:
            raise InputError(f"The measure {request} holds fewer than two samples. Widen it.")

    def blank(self) -> Measure:
        """The measure before any epoch."""
        return Measure(channels=list(self.channels), span=self.span, unit=self.unit, count=0)

    def wave(self, data: Array, good: Mask | None) -> Array | None:
        """The mean of its channels in one epoch, or None if any of them is bad there."""
        if good is not None and not good[self._rows].all():
            return None
        wave: Array = data[self._rows][:, self._inside].mean(axis=0)
        return wave


def area_latencies(waves: Array, times: Array) -> Array:
    """For each row, the time that halves its area on the side of zero on which its mean lies."""
    sides = np.maximum(waves * np.sign(waves.sum(axis=1, keepdims=True)), 0)
    areas = np.zeros(waves.shape)
    np.cumsum(sides[:, 1:] + sides[:, :-1], axis=1, out=areas[:, 1:])
    half, rows = areas[:, -1] / 2, np.arange(len(waves))
    after = np.maximum((areas < half[:, None]).sum(axis=1), 1)
    below, above = areas[rows, after - 1], areas[rows, after]
    share = (half - below) / np.where(half > 0, above - below, np.nan)
    latencies: Array = times[after - 1] + share * (times[1] - times[0])
    return latencies


class RunningMeasure:
    """One measure of one condition, in memory that does not grow with the epochs.

    The latency's standard error is the RMS distance to the latencies of 200 averages, in which
    each epoch has a random weight. That is the Bayesian bootstrap (Rubin, 1981), which needs no
    epoch twice. Give each condition its own `seed`, so that differences can be resampled too.
    """

    def __init__(self, window: MeasureWindow, seed: int) -> None:
        self._window, self._random = window, np.random.default_rng(seed)
        self._amplitudes = RunningAverage((1, 1))
        # The first row weighs all epochs alike.
        self._sums = np.zeros((1 + _RESAMPLES, len(window.times)))
        self._weights = np.zeros((1 + _RESAMPLES, 1))

    @property
    def count(self) -> int:
        """The epochs in which all of its channels were good."""
        return self._amplitudes.count

    def add(self, data: Array, good: Mask | None) -> float | None:
        """Take an accepted epoch, and return its own mean amplitude if it can be measured."""
        wave = self._window.wave(data, good)
        if wave is None:
            return None
        weights = self._random.exponential(size=self._weights.shape)
        weights[0] = 1
        self._sums += weights * wave
        self._weights += weights
        self._amplitudes.add(wave.mean(keepdims=True)[None])
        return float(wave.mean())

    def result(self, minus: "RunningMeasure | None" = None) -> Measure:
        """As things stand, or its difference from another condition's."""
        window, sides = self._window, [self] if minus is None else [self, minus]
        count = min(side.count for side in sides)
        result = window.blank()
        result.count = count
        if not count:
            return result
        waves = self._averages() if minus is None else self._averages() - minus._averages()
        latencies = area_latencies(waves, window.times)
        result.amplitude = float(waves[0].mean())
        result.latency = _known(latencies[0])
        if count > 1:
            result.sme = math.hypot(*(side._amplitudes.standard_error.item() for side in sides))
            result.latency_se = _known(np.sqrt(np.mean((latencies[1:] - latencies[0]) ** 2)))
        return result

    def _averages(self) -> Array:
        """The average, and then the resampled ones, spread so that their variance is unbiased."""
        averages: Array = self._sums / self._weights
        widening = math.sqrt((self.count + 1) / max(self.count - 1, 1))
        averages[1:] = averages[0] + widening * (averages[1:] - averages[0])
        return averages


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
