"""The catalogue of features, and their running values."""

import re
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import SignalInfo
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import window_length
from neuroverdict.transforms import Welch

COHERENCE, CORRELATION, INFORMATION = "coherence", "correlation", "mutual information"
POWER, RELATIVE, LEFT_RIGHT, FRONT_BACK = "power", "relative power", "left/right", "front/back"
BOUNDED = (COHERENCE, CORRELATION)
LAGS = np.array([0, -0.05, -0.025, -0.01, 0.01, 0.025, 0.05])
_MIRROR_ROWS = {"Fp": "O", "AF": "PO", "F": "P", "FC": "CP", "FT": "TP"}
_BINS = 8
_EDGES = special.ndtri(np.arange(1, _BINS) / _BINS)[:, None, None]
_MARGINS_AND_CELLS = np.hstack(
    (np.repeat(np.eye(_BINS), _BINS, axis=0), np.tile(np.eye(_BINS), (_BINS, 1)), np.eye(_BINS**2))
)
_SIGNS = np.r_[np.ones(2 * _BINS), -np.ones(_BINS**2)]


class Feature(NamedTuple):
    """One entry of the catalogue. Channels are given by their rows in the montage."""

    family: str
    first: int
    second: int
    """A channel again. The same as `first` for a feature of one channel."""
    column: int
    """A frequency or a lag, by its index."""

    def name(self, channels: tuple[str, ...], freqs: Array) -> str:
        """For people, such as `coherence T7-P3 10 Hz`."""
        where = "-".join(dict.fromkeys((channels[self.first], channels[self.second])))
        if self.family == CORRELATION and self.column:
            return f"lagged correlation {where} {LAGS[self.column] * 1000:+g} ms"
        if self.family in (CORRELATION, INFORMATION):
            return f"{self.family} {where}"
        return f"{self.family} {where} {freqs[self.column]:g} Hz"


@lru_cache(maxsize=2)
def catalogue(channels: tuple[str, ...], n_freqs: int) -> list[Feature]:
    """Every feature. Stored models point into this list, so its order must never change."""
    pairs = list(combinations(range(len(channels)), 2))
    singles = [(row, row) for row in range(len(channels))]
    sideways, lengthways = _mirror_pairs(channels)
    families = [
        (COHERENCE, pairs, n_freqs),
        (CORRELATION, pairs, len(LAGS)),
        (INFORMATION, pairs, 1),
        (POWER, singles, n_freqs),
        (RELATIVE, singles, n_freqs),
        (LEFT_RIGHT, sideways, n_freqs),
        (FRONT_BACK, lengthways, n_freqs),
    ]
    return [
        Feature(family, *place, column)
        for family, places, columns in families
        for place in places
        for column in range(columns)
    ]


def _mirror_pairs(channels: tuple[str, ...]) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """By 10-20 names: odd numbers mirror the next even ones, and frontal rows mirror rear ones."""
    sideways, lengthways = [], []
    for row, name in enumerate(channels):
        if not (parts := re.fullmatch(r"([A-Za-z]+?)(\d+|z)", name)):
            continue
        letters, place = parts.groups()
        if place != "z" and int(place) % 2 and (right := f"{letters}{int(place) + 1}") in channels:
            sideways.append((row, channels.index(right)))
        if letters in _MIRROR_ROWS and (back := _MIRROR_ROWS[letters] + place) in channels:
            lengthways.append((row, channels.index(back)))
    return sideways, lengthways


class MutualInformation:
    """From joint histograms. Each window is cut at the octiles of a Gaussian of its own spread."""

    def __init__(self, features: list[Feature], span: int) -> None:
        self._rows, pairs = _own_rows(features)
        self._first, self._second = pairs.T
        self._offsets = np.arange(len(pairs))[:, None] * _BINS**2
        self._joint = RunningMean((len(pairs), _BINS**2), span)

    def add(self, data: Array) -> None:
        """Take a window of all the montage's channels."""
        window, length = data[self._rows], data.shape[1]
        window -= window.sum(axis=1, keepdims=True) / length
        window /= np.sqrt(np.vecdot(window, window) / length)[:, None] + 1e-60
        bins = (window > _EDGES).sum(axis=0, dtype=np.uint8)
        cells = self._offsets + (bins[self._first] * _BINS + bins[self._second])
        counts = np.bincount(cells.ravel(), minlength=len(cells) * _BINS**2)
        self._joint.add(counts.reshape(len(cells), -1) / length)

    def values(self) -> Array:
        """In nats: the entropies of the two margins, less that of the joint histogram."""
        shares = np.maximum(self._joint.mean, 0) @ _MARGINS_AND_CELLS
        information: Array = special.entr(shares) @ _SIGNS
        return information


class SpectralFeatures:
    """The families that come from the power spectra and the cross-spectra."""

    def __init__(
        self, features: list[Feature], freqs: Array, span: int, signal_info: SignalInfo
    ) -> None:
        self._rows, places = _own_rows(features)
        families = np.array([feature.family for feature in features])
        columns = np.array([feature.column for feature in features])
        paired, pair = np.isin(families, BOUNDED), np.zeros(len(features), int)
        pairs, pair[paired] = np.unique(places[paired], axis=0, return_inverse=True)
        sfreq, self._paired, self._count = signal_info.sfreq, bool(len(pairs)), len(features)
        self._welch = Welch(
            sfreq, freqs, n_per_seg=window_length(1, sfreq), pairs=pairs, max_windows=span
        )
        members = {str(name): np.flatnonzero(families == name) for name in np.unique(families)}
        first, second = places.T
        self._families = [
            (family, at, first[at], second[at], pair[at], columns[at])
            for family, at in members.items()
        ]
        self._undo_filter = 1 / signal_info.power_gain(freqs)
        self._lag_waves = np.exp(2j * np.pi * np.outer(freqs, LAGS))

    def add(self, data: Array) -> None:
        """Take a window of all the montage's channels."""
        self._welch.add(data[self._rows])

    def values(self) -> Array:
        """Powers and their ratios are logarithms."""
        power = np.maximum(self._welch.power * self._undo_filter, 1e-60)
        cross = self._welch.cross * self._undo_filter if self._paired else power[:0]
        values = np.empty(self._count)
        for family, at, first, second, pair, column in self._families:
            if family == COHERENCE:
                product = power[first, column] * power[second, column]
                values[at] = np.abs(cross[pair, column]) ** 2 / product
            elif family == CORRELATION:
                # The cross-correlation is the inverse transform of the cross-spectrum.
                total, covariance = power.sum(axis=1), (cross @ self._lag_waves).real[pair, column]
                values[at] = covariance / np.sqrt(total[first] * total[second])
            elif family == POWER:
                values[at] = np.log(power[first, column])
            elif family == RELATIVE:
                values[at] = np.log(power[first, column] / power.sum(axis=1)[first])
            else:
                values[at] = np.log(power[first, column] / power[second, column])
        return values


def _own_rows(features: list[Feature]) -> tuple[Ints, Ints]:
    """The channels that these features need, and each feature's two as places among them."""
    rows, places = np.unique([feature[1:3] for feature in features], return_inverse=True)
    return rows, places.reshape(-1, 2)


class RunningFeatures:
    """The given features over the latest `span` windows, from just the channels that they need."""

    def __init__(
        self, features: list[Feature], freqs: Array, span: int, signal_info: SignalInfo
    ) -> None:
        self._count = len(features)
        self._parts: list[tuple[Ints, SpectralFeatures | MutualInformation]] = []
        counted = np.array([feature.family == INFORMATION for feature in features])
        if len(at := np.flatnonzero(~counted)):
            spectral = SpectralFeatures([features[i] for i in at], freqs, span, signal_info)
            self._parts.append((at, spectral))
        if len(at := np.flatnonzero(counted)):
            self._parts.append((at, MutualInformation([features[i] for i in at], span)))

    def add(self, segment: Segment) -> None:
        for _, part in self._parts:
            part.add(segment.data)

    def features(self) -> Array:
        values = np.empty(self._count)
        for at, part in self._parts:
            values[at] = part.values()
        return values
