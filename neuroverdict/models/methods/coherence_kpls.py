"""Treatment response from resting coherence (Khodayari-Rostamabad et al., 2010).

Stable mRMR selection, then Gaussian-kernel PLS regression onto the two classes.
"""

import math
import re
from functools import lru_cache, partial
from itertools import combinations, product
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from scipy import special

from neuroverdict.base.errors import InputError
from neuroverdict.base.presentation import display_unit, squared
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.feature_selection import stable_selection
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.estimators.kernels import KernelPLS, fit_kernel_pls, squared_distances
from neuroverdict.models.estimators.linear import standardisation
from neuroverdict.models.method import (
    FeatureColumns,
    Fitted,
    Method,
    ScoreAveraging,
    Scorer,
    SignalInfo,
    Survey,
    TrainingSet,
)
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import (
    Band,
    Channels,
    Count,
    Counts,
    MethodSettings,
    Overlap,
    Positives,
    Reject,
)
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, window_length
from neuroverdict.transforms.welch import WindowSpectrum

_PAPER_CHANNELS = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2"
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
_MOST_CHANNELS = 72
_SELECTION_FOLDS = 10
_SEARCH_FOLDS = 5


class CoherenceKplsSettings(MethodSettings, kw_only=True, frozen=True):
    """The defaults are the paper's. `epoch` is in seconds, and `features` is how many are kept."""

    channels: Channels = tuple(_PAPER_CHANNELS.split())
    band: Band = (4.0, 42.0)
    reject: Reject = 160.0
    overlap: Overlap = 0.6
    epoch: Annotated[float, Meta(ge=2, le=600)] = 40.0
    features: Count = 8
    components: Counts = (1, 2, 3, 4)
    widths: Positives = (0.5, 1.0, 2.0, 4.0)
    """Kernel widths to try, as multiples of the median distance between training epochs."""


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
        parts = re.fullmatch(r"([A-Za-z]+?)(\d+|z)", name)
        if not parts:
            continue
        letters, place = parts.groups()
        if place != "z" and int(place) % 2:
            right = f"{letters}{int(place) + 1}"
            if right in channels:
                sideways.append((row, channels.index(right)))
        if letters in _MIRROR_ROWS:
            back = _MIRROR_ROWS[letters] + place
            if back in channels:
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
    """The families that come from the cross-spectra. A channel's own is its power spectrum.

    Each feature is an entry of one table, over the geometric mean of two others. The table has a
    row for each pair of channels. It holds the magnitudes of their cross-spectrum, and then their
    covariance at each lag, which is its inverse transform.
    """

    def __init__(
        self, features: list[Feature], freqs: Array, span: int, signal_info: SignalInfo
    ) -> None:
        self._rows, places = _own_rows(features)
        families = np.array([feature.family for feature in features])
        columns = np.array([feature.column for feature in features])
        bounded, singles = np.isin(families, BOUNDED), np.arange(len(self._rows))
        pairs, pair = np.unique(places[bounded], axis=0, return_inverse=True)
        self._pairs = np.hstack(([singles, singles], pairs.T))
        sfreq, n_freqs, width = signal_info.sfreq, len(freqs), len(freqs) + len(LAGS)
        self._spectrum = WindowSpectrum(window_length(1, sfreq), sfreq, freqs)
        self._cross = RunningMean((self._pairs.shape[1], n_freqs), span, complex)
        self._undo_filter = 1 / signal_info.power_gain(freqs)
        waves = np.exp(-2j * np.pi * np.outer(LAGS, freqs)) * self._undo_filter
        self._lag_waves = waves.view(float).T.copy()
        self._table = np.ones((self._pairs.shape[1] + 1, width))
        first, second = places.T
        top = first.copy()
        top[bounded] = len(singles) + pair.ravel()
        below = np.array([np.where(bounded, first, second), second])
        below[:, families == POWER] = len(self._table) - 1  # That row stays at one.
        lagged = families == CORRELATION
        # A channel's covariance with itself at lag zero is its total power.
        below = below * width + np.where(lagged | (families == RELATIVE), n_freqs, columns)
        self._entries = np.vstack((top * width + columns + lagged * n_freqs, below))
        self._squared, self._logged = families == COHERENCE, ~bounded

    def add(self, data: Array) -> None:
        """Take a window of all the montage's channels."""
        first, second = self._spectrum(data.take(self._rows, axis=0)).take(self._pairs, axis=0)
        self._cross.add(first.conj() * second)

    def values(self) -> Array:
        """Powers and their ratios are logarithms."""
        cross, table = self._cross.mean, self._table[:-1]
        np.multiply(np.abs(cross), self._undo_filter, out=table[:, : -len(LAGS)])
        table[:, -len(LAGS) :] = cross.view(float) @ self._lag_waves
        own = table[: len(self._rows)]
        np.maximum(own, 1e-60, out=own)
        top, first, second = self._table.take(self._entries)
        values: Array = top / np.sqrt(first * second)
        np.square(values, out=values, where=self._squared)
        return np.log(values, out=values, where=self._logged)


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
        if not counted.all():
            at = np.flatnonzero(~counted)
            spectral = SpectralFeatures([features[i] for i in at], freqs, span, signal_info)
            self._parts.append((at, spectral))
        if counted.any():
            at = np.flatnonzero(counted)
            self._parts.append((at, MutualInformation([features[i] for i in at], span)))

    def add(self, segment: Segment) -> None:
        for _, part in self._parts:
            part.add(segment.data)

    def features(self) -> Array:
        values = np.empty(self._count)
        for at, part in self._parts:
            values[at] = part.values()
        return values


class CoherenceKpls(Method[CoherenceKplsSettings]):
    """Scores each epoch of resting signal on a few selected features, and averages the scores."""

    name = "coherence-kpls"
    settings_type = CoherenceKplsSettings
    linked_ears = True
    takes_norms = True

    @classmethod
    def adapt(
        cls, settings: CoherenceKplsSettings, montage: Montage, survey: Survey
    ) -> tuple[CoherenceKplsSettings, list[str]]:
        if len(montage.channels) > _MOST_CHANNELS:
            raise InputError(
                f"{cls.name} works on every pair of channels, and takes at most {_MOST_CHANNELS} "
                f"channels, not {len(montage.channels)}. Choose some with the setting "
                "`channels=A,B,...`."
            )
        if not len(cls(settings, montage).freqs):
            raise InputError(f"band={shown(settings.band)} holds no whole frequency. Widen it.")
        return settings, []

    @property
    def segmentation(self) -> Windows:
        return Windows(1.0, self.settings.overlap)

    @property
    def averaging(self) -> ScoreAveraging:
        windows = math.floor((self.settings.epoch - 1) / (1 - self.settings.overlap) + 1e-9) + 1
        return ScoreAveraging(windows, windows // 2)

    @property
    def freqs(self) -> Array:
        """The whole frequencies in the pass band, in hertz."""
        low, high = self.settings.band
        return np.arange(math.ceil(low), math.floor(high) + 1, dtype=float)

    @property
    def catalogue(self) -> list[Feature]:
        """Every feature, in the order of a row."""
        return catalogue(self.montage.names, len(self.freqs))

    @property
    def n_features(self) -> int:
        return len(self.catalogue)

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> RunningFeatures:
        features = self.catalogue
        return RunningFeatures(
            [features[i] for i in wanted], self.freqs, self.averaging.first, signal_info
        )

    def table_columns(self) -> FeatureColumns:
        """The whole catalogue, with log powers in the units that people use."""
        channels, freqs, names, offsets = self.montage.names, self.freqs, [], []
        for feature in self.catalogue:
            unit, factor = display_unit(self.montage.channels[feature.first].unit)
            units = dict.fromkeys(BOUNDED, "")
            units |= {POWER: f" (ln {squared(unit)}/Hz)", INFORMATION: " (nats)"}
            names.append(feature.name(channels, freqs) + units.get(feature.family, " (ln ratio)"))
            offsets.append(2 * math.log(factor) if feature.family == POWER else 0.0)
        return FeatureColumns(names, partial(np.add, np.array(offsets)))

    def fit(self, training: TrainingSet) -> Fitted:
        folds = subject_folds(training.y, training.groups, _SELECTION_FOLDS, training.seed)
        wanted = stable_selection(training.X, training.y, folds, self.settings.features)
        features = [self.catalogue[i] for i in wanted]
        norms = training.X if training.norms is None else training.norms
        mean, scale = standardisation(norms[:, wanted])
        bounded = np.array([feature.family in BOUNDED for feature in features])
        mean[bounded], scale[bounded] = 0, 1
        X = (training.X[:, wanted] - mean) / scale
        components, width = self._search(X, training)
        pls = fit_kernel_pls(X, 2.0 * training.y - 1, components, "rbf", width)
        arrays = {"mean": mean, "scale": scale, "support": X, "dual": pls.dual}
        arrays |= {"intercept": np.array(pls.intercept), "width": np.array(width)}
        names = [feature.name(self.montage.names, self.freqs) for feature in features]
        return Fitted(wanted, arrays, {"selected": names, "components": components})

    def _search(self, X: Array, training: TrainingSet) -> tuple[int, float]:
        folds = subject_folds(training.y, training.groups, _SEARCH_FOLDS, training.seed)
        target = 2.0 * training.y - 1
        typical = math.sqrt(np.median(squared_distances(X, X)[np.triu_indices(len(X), 1)])) or 1.0

        def error(choice: tuple[int, float]) -> float:
            components, width = choice
            total = 0.0
            for fold in folds:
                pls = fit_kernel_pls(X[~fold], target[~fold], components, "rbf", width)
                residuals = pls.predict(X[fold]) - target[fold]
                total += float(residuals @ residuals)
            return total

        widths = [typical * multiple for multiple in self.settings.widths]
        return min(product(self.settings.components, widths), key=error)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        names, features = self.montage.names, map(self.catalogue.__getitem__, fitted.wanted)
        return [{names[feature.first], names[feature.second]} for feature in features]

    def scorer(self, fitted: Fitted) -> Scorer:
        a = fitted.arrays
        pls = KernelPLS(a["support"], a["dual"], float(a["intercept"]), "rbf", float(a["width"]))
        return lambda rows: pls.predict((rows - a["mean"]) / a["scale"])
