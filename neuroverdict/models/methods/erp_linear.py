"""Binned amplitudes and a shrinkage discriminant (after Blankertz et al., 2011).

Mean amplitudes of each condition's average in time bins, and a shrinkage discriminant.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta
from scipy.signal import detrend

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.presentation import display_unit
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints, is_stimulus
from neuroverdict.models.estimators.discriminant import fit_discriminant
from neuroverdict.models.estimators.erp_covariances import ErpCovariances, fit_erp_covariances
from neuroverdict.models.method import (
    FeatureColumns,
    Fitted,
    Scorer,
    SignalInfo,
    Survey,
    TrainingSet,
)
from neuroverdict.models.methods.evoked import EvokedMethod, EvokedSettings
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import Positive
from neuroverdict.streaming.bad_channels import NOISY, UNRELATED
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.segment import Segment

_COMMON_SHARE = 0.8
_FEWEST_REPEATS = 3
_MOST_EVENTS = 6


class ErpLinearSettings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the usual ones for slow components, such as the P300 and the N400."""

    events: tuple[str, ...] = ()
    """One average is kept for each. By default, training takes them from the cohort's markers."""
    bin_seconds: Annotated[float, Meta(ge=0.005, le=10)] = 0.05
    """The width of the time bins in which the amplitude is averaged."""
    components: Annotated[int, Meta(ge=0, le=16)] = 4
    """How many spatial components enter the ERP covariances. With 0, the score is linear."""
    spatial_filters: Literal["pca", "xdawn"] = "pca"
    """The components: those of most variance, or for each class those of its clearest response."""
    clip: Positive | None = None
    """In the linear part, a channel is scaled down to this many times its median RMS in training.
    A channel that is only noisy or unrelated to the others is then used as recorded."""


def bin_edges(span: tuple[float, float], width: float) -> tuple[float, ...]:
    """The edges, in seconds, of equal bins that fill `span` and are about `width` wide.

    The time before the marker is the baseline. It gets bins only if too little follows the marker.
    """
    start = max(span[0], 0.0) if span[1] >= width else span[0]
    count = max(1, round((span[1] - start) / width))
    return tuple(np.linspace(start, span[1], count + 1).tolist())


@lru_cache(maxsize=8)
def bin_weights(first_time: float, n_times: int, sfreq: float, edges: tuple[float, ...]) -> Array:
    """The matrix (n_times, n_bins) that takes an epoch to its mean in each bin.

    A sample on an edge is shared between two bins, so the means do not depend on the sampling rate.
    """
    positions = (np.array(edges) - first_time) * sfreq
    before = np.clip(positions - np.arange(n_times)[:, None] + 0.5, 0, 1)
    overlaps = np.diff(before, axis=1)
    weights: Array = overlaps / np.maximum(overlaps.sum(axis=0), 1e-12)
    return weights


def clipped(responses: Array, limits: Array) -> Array:
    """(n_rows, n_channels, n_bins), with each channel scaled down to its limit on the RMS."""
    scaled: Array = responses * (limits / np.maximum(rms(responses), limits))
    return scaled


def rms(responses: Array) -> Array:
    """(n_rows, n_channels, 1), and never quite zero."""
    root: Array = np.sqrt(np.mean(responses**2, axis=2, keepdims=True)) + 1e-60
    return root


class BinnedAverages:
    """The features are (n_events, n_channels, n_bins) amplitudes in SI units, flattened."""

    def __init__(self, method: "ErpLinear", sfreq: float, wanted: Ints) -> None:
        self._rows = {event: row for row, event in enumerate(method.spans)}
        self._edges = method.edges
        self._sfreq = sfreq
        self._wanted = wanted
        self._sums = np.zeros(method.shape)
        self._counts = np.zeros((len(self._rows), 1, 1))

    def add(self, segment: Segment) -> None:
        """Add an epoch to the average of its marker."""
        row, data = self._rows[segment.label], segment.data
        weights = bin_weights(segment.first_time, data.shape[1], self._sfreq, self._edges)
        self._sums[row] += data @ weights
        self._counts[row] += 1

    def features(self) -> Array:
        """The wanted amplitudes, with NaN for a condition that has no epoch yet."""
        means: Array = self._sums / np.where(self._counts, self._counts, np.nan)
        return means.ravel()[self._wanted]


class ErpLinear(EvokedMethod[ErpLinearSettings]):
    """The recommended stimulus-locked method. A row may be an average or a single epoch.

    The score is the sum of two discriminants. One weighs the amplitudes, and the other their
    covariances with the class means.
    """

    name = "erp-linear"
    settings_type = ErpLinearSettings
    quick_fit = True

    @classmethod
    def adapt(
        cls, settings: ErpLinearSettings, montage: Montage, survey: Survey
    ) -> tuple[ErpLinearSettings, list[str]]:
        notes = []
        if not settings.events:
            events = _common_stimuli(survey.markers())
            settings = msgspec.structs.replace(settings, events=events)
            notes.append(f"No events were named, so events={shown(events)}.")
        settings, on_epochs = super().adapt(settings, montage, survey)
        return settings, notes + on_epochs

    @property
    def preprocessing(self) -> Preprocessing:
        tolerated = (NOISY, UNRELATED) if self.settings.clip else ()
        return replace(super().preprocessing, tolerated=tolerated)

    @cached_property
    def edges(self) -> tuple[float, ...]:
        """The edges of the time bins, in seconds from the marker."""
        return bin_edges(self.settings.span, self.settings.bin_seconds)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The features before they are flattened: (n_events, n_channels, n_bins)."""
        return len(self.spans), len(self.montage.channels), len(self.edges) - 1

    @property
    def n_features(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def feature_names(self) -> list[str]:
        """A name for each feature, such as `target Pz 300-350 ms`."""
        bins = [_milliseconds(*edges) for edges in pairwise(self.edges)]
        channels = self.montage.names
        return [f"{event} {name} {at}" for event in self.spans for name in channels for at in bins]

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> BinnedAverages:
        return BinnedAverages(self, signal_info.sfreq, wanted)

    def responses(self, rows: Array) -> Array:
        """Rows of features as (n_rows, n_events * n_channels, n_bins)."""
        return np.asarray(rows, float).reshape(len(rows), -1, self.shape[2])

    def _waves(self, rows: Array) -> Array:
        """What the covariances are taken of. Drift would pass for the signal that xDAWN seeks."""
        responses = self.responses(rows)
        return detrend(responses) if self.settings.spatial_filters == "xdawn" else responses

    def table_columns(self) -> FeatureColumns:
        """The amplitudes, in the units that people use."""
        _, rows, _ = np.unravel_index(np.arange(self.n_features), self.shape)
        channels = self.montage.channels
        units, factors = zip(*(display_unit(channels[row].unit) for row in rows), strict=True)
        names = [f"{name} ({unit})" for name, unit in zip(self.feature_names, units, strict=True)]
        return FeatureColumns(names, partial(np.multiply, np.array(factors)))

    def fit(self, training: TrainingSet) -> Fitted:
        X, y = self.responses(training.X), training.y
        arrays, whole = {}, np.isfinite(training.X).all(axis=1)
        if self.settings.clip and whole.any():
            arrays["limits"] = self.settings.clip * np.median(rms(X[whole]), axis=0)
        arrays |= fit_discriminant(clipped(X, arrays["limits"]) if arrays else X, y)._asdict()
        if self.settings.components and np.bincount(y[whole], minlength=2).min() >= 2:
            waves, xdawn = self._waves(training.X[whole]), self.settings.spatial_filters == "xdawn"
            covariances = fit_erp_covariances(waves, y[whole], self.settings.components, xdawn)
            weights, centre = fit_discriminant(covariances.transform(waves), y[whole])
            arrays |= covariances._asdict() | {"tangent_weights": weights, "tangent_centre": centre}
        times = _milliseconds(self.edges[0], self.edges[-1])
        selected = [f"amplitudes at {times} after '{event}'" for event in self.spans]
        return Fitted(np.arange(self.n_features), arrays, {"selected": selected})

    def scorer(self, fitted: Fitted) -> Scorer:
        a = fitted.arrays
        weights, centre = a["weights"].ravel(), a["centre"].ravel()
        covariances = None
        if "prototypes" in a:
            covariances = ErpCovariances(*(a[name] for name in ErpCovariances._fields))

        def score(rows: Array) -> Array:
            # A condition without an epoch favours neither class, and rules out the covariances.
            known = np.isfinite(rows)
            linear = clipped(self.responses(rows), a["limits"]) if "limits" in a else rows
            scores: Array = np.where(known, linear.reshape(rows.shape) - centre, 0) @ weights
            whole = known.all(axis=1)
            if covariances is not None and whole.any():
                vectors = covariances.transform(self._waves(rows[whole]))
                scores[whole] += (vectors - a["tangent_centre"]) @ a["tangent_weights"]
            return scores

        return score

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        """It uses all channels alike."""
        return []


def _milliseconds(start: float, stop: float) -> str:
    return f"{1000 * start:.0f}-{1000 * stop:.0f} ms"


def _common_stimuli(markers: Sequence[Mapping[str, int]]) -> tuple[str, ...]:
    """The stimuli that nearly every subject has, from each subject's counts of markers."""
    having = Counter(label for counts in markers for label in counts if is_stimulus(label))
    totals: Counter[str] = sum(map(Counter, markers), Counter())
    common = [label for label, count in having.items() if count >= _COMMON_SHARE * len(markers)]
    # Beside markers that recur, one that comes once or twice marks a start or a pause.
    recurring = [label for label in common if totals[label] >= _FEWEST_REPEATS * having[label]]
    events = recurring or common
    if 0 < len(events) <= _MOST_EVENTS:
        return tuple(sorted(events))
    if not totals:
        raise InputError(
            "erp-linear needs stimulus markers, and the recordings have none. Give them with the "
            "option `events` or a trigger channel, or choose a method for resting data, such as "
            "riemann."
        )
    seen = listed([f"'{label}' ({count})" for label, count in totals.most_common()], 20)
    raise InputError(
        f"erp-linear cannot tell which markers to average. The cohort has {seen}. Name the stimuli "
        "with the setting `events=A,B,...`."
    )
