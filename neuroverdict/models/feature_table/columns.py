"""The name and the unit of each column in each method's feature table.

A unit follows the name in parentheses. A column without one is a pure number.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from neuroverdict.base.display_units import display_unit, squared
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array
from neuroverdict.models.method import Method

# The unit of each waveform measure by the end of its name, where {0} is the channel's unit.
_MEASURE_UNITS = {
    "latency/amplitude": "s/{0}",
    "amplitude": "{0}",
    "amplitude difference": "{0}",
    "latency": "s",
    "time difference": "s",
    "slope": "{0}/s",
    "area": "{0}·s",
    "density": "1/s",
    "frequency": "Hz",
}


class FeatureColumns(NamedTuple):
    """The headings of a feature table, and the function from an accumulator's features to a row."""

    names: list[str]
    convert: Callable[[Array], Array] = np.asarray


def columns_of(method: Method[Any]) -> FeatureColumns:
    """The columns of a method's table. Unless it is listed here, they are its `feature_names`."""
    if method.name in _BUILT_IN:
        return _BUILT_IN[method.name](method)
    names = list(method.feature_names)
    if not len(names) == len(set(names)) == method.n_features:
        raise InputError(
            f"The method {method.name} has {method.n_features} features, and its feature_names "
            f"gives {len(set(names))} different names. Make it give one for each feature."
        )
    return FeatureColumns(names)


def _riemann(method: Any) -> FeatureColumns:
    channels, names, offsets = method.montage.channels, [], []
    pairs = zip(*np.triu_indices(len(channels)), strict=True)
    for (low, high), (i, j) in product(method.settings.bands, pairs):
        unit, factor = display_unit(channels[i].unit)
        band = f"{low:g}-{high:g} Hz"
        if i == j:
            names.append(f"power {channels[i].name} {band} (ln {squared(unit)})")
        else:
            names.append(f"correlation {channels[i].name}-{channels[j].name} {band}")
        offsets.append(2 * math.log(factor) * (i == j))
    return FeatureColumns(names, np.array(offsets).__add__)


def _coherence_kpls(method: Any) -> FeatureColumns:
    from neuroverdict.models.methods import coherence_kpls as kinds

    names, offsets = [], []
    channels, freqs = method.montage.names, method.freqs
    for feature in method.catalogue:
        unit, factor = display_unit(method.montage.channels[feature.first].unit)
        units = dict.fromkeys(kinds.BOUNDED, "")
        units |= {kinds.POWER: f" (ln {squared(unit)}/Hz)", kinds.INFORMATION: " (nats)"}
        names.append(feature.name(channels, freqs) + units.get(feature.family, " (ln ratio)"))
        offsets.append(2 * math.log(factor) * (feature.family == kinds.POWER))
    return FeatureColumns(names, np.array(offsets).__add__)


def _spectral_logistic(method: Any) -> FeatureColumns:
    return FeatureColumns(
        [n + " (Hz)" * n.startswith("median frequency") for n in method.feature_names]
    )


def _alpha_wavelet(method: Any) -> FeatureColumns:
    at = f"{method.settings.frequency:g} Hz"
    names = [f"share of power {channel} {at}" for channel in method.montage.names]
    return FeatureColumns(names, lambda features: features[: len(names)])


def _erp_linear(method: Any) -> FeatureColumns:
    _, rows, _ = np.unravel_index(np.arange(method.n_features), method.shape)
    channels = method.montage.channels
    units, factors = zip(*(display_unit(channels[row].unit) for row in rows), strict=True)
    names = [f"{name} ({unit})" for name, unit in zip(method.feature_names, units, strict=True)]
    return FeatureColumns(names, np.array(factors).__mul__)


def _erp_mkl(method: Any) -> FeatureColumns:
    """The peaks are sought near those of the person's own average, and not the cohort's."""
    from neuroverdict.models.methods.erp_mkl import measure, measure_names, peak_intervals

    units = {channel.name: display_unit(channel.unit) for channel in method.montage.channels}
    factors = np.array([[factor] for _, factor in units.values()])
    waveforms, names = method.waveforms, []
    for waveform in waveforms:
        for _, name in measure_names(waveform.peaks):
            unit = next((f" ({u})" for end, u in _MEASURE_UNITS.items() if name.endswith(end)), "")
            unit = unit.format(units[waveform.channel][0]).replace("s/fT/cm", "s·cm/fT")
            names.append(f"{waveform.event} {waveform.channel} {name}{unit}")

    def convert(features: Array) -> Array:
        blocks = []
        for event in method.spans:
            own = [waveform for waveform in waveforms if waveform.event == event]
            found = features[np.array([waveform.columns for waveform in own])] * factors
            waves, times = np.nan_to_num(found), own[0].times
            block = measure(waves, times, peak_intervals(waves.sum(axis=0), times, own[0].peaks))
            blocks.append(np.where(np.isnan(found[:, :1]), np.nan, block).ravel())
        return np.concatenate(blocks)

    return FeatureColumns(names, convert)


def _stockwell_knn(method: Any) -> FeatureColumns:
    """The mean magnitude in boxes of the search's smallest size, which tile the whole map."""
    s = method.settings
    n_freqs = max(1, round(min(*s.band_widths, s.band[1] - s.band[0])))
    lows = np.arange(math.ceil(s.band[0]), max(s.band[1] - n_freqs + 1, math.ceil(s.band[0])) + 0.5)
    lows = lows[::n_freqs]
    width, n_times = min(*s.time_widths, s.span[1] - s.span[0]), 4
    starts = s.span[0] + width * np.arange(int((s.span[1] - s.span[0]) / width + 1e-9))
    freqs = (lows[:, None] + np.arange(n_freqs)).ravel()
    times = (starts[:, None] + np.arange(n_times) * width / n_times).ravel()
    stockwell, length = method.stockwell(freqs, times), len(method.averages[0].times)
    names = [
        f"magnitude {channel} {low:g}-{low + n_freqs - 1:g} Hz {round(1000 * start)} to "
        f"{round(1000 * (start + width))} ms {count} epochs"
        for count, channel, low, start in product(s.counts, method.montage.names, lows, starts)
    ]

    def convert(features: Array) -> Array:
        maps: Array = stockwell.magnitude(features.reshape(-1, length))
        boxes: Array = maps.reshape(-1, len(lows), n_freqs, len(starts), n_times).mean(axis=(2, 4))
        return boxes.ravel()

    return FeatureColumns(names, convert)


_BUILT_IN: dict[str, Callable[[Any], FeatureColumns]] = {
    "riemann": _riemann,
    "erp-linear": _erp_linear,
    "coherence-kpls": _coherence_kpls,
    "stockwell-knn": _stockwell_knn,
    "erp-mkl": _erp_mkl,
    "alpha-wavelet": _alpha_wavelet,
    "spectral-logistic": _spectral_logistic,
}
