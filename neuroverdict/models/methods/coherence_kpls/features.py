"""The catalogue of features, and their running values."""

import re
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.folds import Mask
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


class Feature(NamedTuple):
    family: str
    first: int
    second: int
    """A channel again. The same as `first` for a feature of one channel."""
    column: int
    """A frequency or a lag, by its index."""

    def name(self, channels: tuple[str, ...], freqs: Array) -> str:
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

    def __init__(self, pairs: Ints, span: int) -> None:
        self._first, self._second = pairs.T
        self._offsets = np.arange(len(pairs))[:, None] * _BINS**2
        self._edges = special.ndtri(np.arange(1, _BINS) / _BINS)
        self._joint = RunningMean((len(pairs), _BINS, _BINS), span)

    def add(self, window: Array) -> None:
        centred = window - window.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.einsum("ij,ij->i", centred, centred) / window.shape[1]) + 1e-60
        bins = np.searchsorted(self._edges, centred / spread[:, None])
        cells = self._offsets + bins[self._first] * _BINS + bins[self._second]
        counts = np.bincount(cells.ravel(), minlength=len(cells) * _BINS**2)
        self._joint.add(counts.reshape(-1, _BINS, _BINS) / window.shape[1])

    @property
    def nats(self) -> Array:
        joint = np.maximum(self._joint.mean, 0)
        margins = special.entr(joint.sum(axis=1)) + special.entr(joint.sum(axis=2))
        information: Array = margins.sum(axis=1) - special.entr(joint).sum(axis=(1, 2))
        return information


class RunningFeatures:
    """The given features over the latest `span` windows, from just the channels that they need."""

    def __init__(
        self, features: list[Feature], freqs: Array, span: int, signal_info: SignalInfo
    ) -> None:
        families = np.array([feature.family for feature in features])
        numbers = np.array([feature[1:] for feature in features])
        self._rows, places = np.unique(numbers[:, :2], return_inverse=True)
        self._places, self._columns = places.reshape(-1, 2), numbers[:, 2]
        self._at = {str(name): np.flatnonzero(families == name) for name in np.unique(families)}
        self._pair = np.zeros(len(features), int)
        sfreq, pairs = signal_info.sfreq, self._pairs(np.isin(families, BOUNDED))
        self._welch = Welch(
            sfreq, freqs, n_per_seg=window_length(1, sfreq), pairs=pairs, max_windows=span
        )
        self._information = None
        if INFORMATION in self._at:
            self._information = MutualInformation(self._pairs(families == INFORMATION), span)
        self._indexes = {
            family: (*self._places[at].T, self._pair[at], self._columns[at])
            for family, at in self._at.items()
        }
        self._undo_filter = 1 / signal_info.power_gain(freqs)
        self._lag_waves = np.exp(2j * np.pi * np.outer(freqs, LAGS)) * self._undo_filter[:, None]

    def _pairs(self, members: Mask) -> Ints:
        pairs, self._pair[members] = np.unique(self._places[members], axis=0, return_inverse=True)
        return pairs

    def add(self, segment: Segment) -> None:
        window = segment.data[self._rows]
        self._welch.add(window)
        if self._information:
            self._information.add(window)

    def features(self) -> Array:
        power = np.maximum(self._welch.power * self._undo_filter, 1e-60)
        values = np.empty(len(self._columns))
        for family, at in self._at.items():
            values[at] = self._family(family, power)
        return values

    def _family(self, family: str, power: Array) -> Array:
        first, second, pair, column = self._indexes[family]
        values: Array
        if family == COHERENCE:
            values = self._welch.coherence[pair, column]
        elif family == CORRELATION:
            # The cross-correlation is the inverse transform of the cross-spectrum.
            total = power.sum(axis=1)
            covariance = (self._welch.cross @ self._lag_waves).real[pair, column]
            values = covariance / np.sqrt(total[first] * total[second])
        elif self._information and family == INFORMATION:
            values = self._information.nats[pair]
        elif family == POWER:
            values = np.log(power[first, column])
        elif family == RELATIVE:
            values = np.log(power[first, column] / power.sum(axis=1)[first])
        else:
            values = np.log(power[first, column] / power[second, column])
        return values
