"""Regional spectral measures with logistic regression (Escudero et al., 2013).

Correlation-based feature selection, then logistic regression.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal

import msgspec
import numpy as np
from scipy import special

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Channel, Ints
from neuroverdict.models.estimators.feature_selection import select_cfs
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores, standardisation
from neuroverdict.models.method import (
    FeatureColumns,
    Fitted,
    Method,
    Scorer,
    SignalInfo,
    Survey,
    TrainingSet,
)
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import Band, MethodSettings, Overlap, Positive, Seconds
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, window_length
from neuroverdict.transforms import Welch

_INNER_EDGES = (4.0, 8.0, 10.5, 13.0, 30.0)
_REGIONS = ("anterior", "central", "left", "right", "posterior")
_CENTRAL_SHARE = 0.55


class SpectralLogisticSettings(MethodSettings, kw_only=True, frozen=True):
    """`epoch` is the length of a window in seconds, and `c` the inverse of the L2 penalty."""

    band: Band = (1.5, 40.0)
    epoch: Seconds = 10.0
    overlap: Overlap = 0.0
    filter_seconds: Annotated[float, msgspec.Meta(ge=0.1, le=30)] = 3.3
    """The length of the FIR band-pass. At 169.55 Hz the default is of order 560."""
    covariates: tuple[str, ...] = ("age", "sex")
    selection: Literal["cfs", "off"] = "cfs"
    c: Positive = 1.0


def regions(channels: Sequence[Channel]) -> dict[str, list[int]]:
    """Central lies within 55% of the outermost sensor's radius. The rest goes by quadrant.

    Sensors without a position are left out, unless none has one.
    """
    placed = {row: c.position for row, c in enumerate(channels) if c.position is not None}
    if not placed:
        return {"whole head": list(range(len(channels)))}
    outermost = max(math.hypot(*position) for position in placed.values())
    found: dict[str, list[int]] = {name: [] for name in _REGIONS}
    for row, (x, y) in placed.items():
        if math.hypot(x, y) < _CENTRAL_SHARE * outermost:
            found["central"].append(row)
        elif abs(y) >= abs(x):
            found["anterior" if y > 0 else "posterior"].append(row)
        else:
            found["right" if x > 0 else "left"].append(row)
    return {name: rows for name, rows in found.items() if rows}


def band_edges(band: tuple[float, float]) -> list[float]:
    """The edges, in hertz, of the usual bands that lie within the pass band."""
    return [band[0], *(edge for edge in _INNER_EDGES if band[0] < edge < band[1]), band[1]]


def measure_names(band: tuple[float, float]) -> list[str]:
    """The names of the columns of `spectral_measures`."""
    powers = [f"relative power {low:g}-{high:g} Hz" for low, high in pairwise(band_edges(band))]
    return ["median frequency", "spectral entropy", *powers]


def spectral_measures(power: Array, freqs: Array, band: tuple[float, float]) -> Array:
    """(n_channels, n_freqs) to (n_channels, n_measures).

    Each bin is taken as spread evenly over its width, so that the measures do not depend on where
    a rate happens to put the bins.
    """
    step = freqs[1] - freqs[0]
    lower, upper = np.clip(freqs - step / 2, *band), np.clip(freqs + step / 2, *band)
    inside = upper > lower
    lower, upper = lower[inside], upper[inside]
    density = power[:, inside] + 1e-60
    density /= (density @ (upper - lower))[:, None]
    cumulative = np.cumsum(density * (upper - lower), axis=1)
    rows, at = np.arange(len(power)), np.argmax(cumulative >= 0.5, axis=1)
    median = upper[at] - (cumulative[rows, at] - 0.5) / density[rows, at]
    n_bins = max((band[1] - band[0]) / step, 2)
    entropy = special.entr(density * step) @ ((upper - lower) / step) / math.log(n_bins)
    edges = np.array(band_edges(band))[:, None]
    overlaps = np.clip(np.minimum(upper, edges[1:]) - np.maximum(lower, edges[:-1]), 0, None)
    return np.column_stack((median, entropy, density @ overlaps.T))


class RunningMeasures:
    """The features are each region's measures, and then the covariates."""

    def __init__(self, method: "SpectralLogistic", signal_info: SignalInfo, wanted: Ints) -> None:
        s, members = method.settings, regions(method.montage.channels).values()
        self._band, self._wanted = s.band, wanted
        self._covariates = [signal_info.covariates.get(name, np.nan) for name in s.covariates]
        needed = set(wanted // len(measure_names(s.band)))
        self._rows = [row for i, rows in enumerate(members) if i in needed for row in rows]
        self._averaging = np.array([np.isin(self._rows, rows) / len(rows) for rows in members])
        length = window_length(s.epoch, signal_info.sfreq)
        self._welch = Welch(signal_info.sfreq, n_per_seg=length, window="boxcar")

    def add(self, segment: Segment) -> None:
        """Add a window to the spectra of those regions that have a wanted feature."""
        self._welch.add(segment.data[self._rows])

    def features(self) -> Array:
        """The wanted measures, taken on each channel's mean spectrum and averaged by region."""
        measures = spectral_measures(self._welch.power, self._welch.freqs, self._band)
        features: Array = np.r_[(self._averaging @ measures).ravel(), self._covariates]
        return features[self._wanted]


class SpectralLogistic(Method[SpectralLogisticSettings]):
    """Regional spectral measures of resting EEG or MEG, with covariates such as age."""

    name = "spectral-logistic"
    settings_type = SpectralLogisticSettings

    @classmethod
    def adapt(
        cls, settings: SpectralLogisticSettings, montage: Montage, survey: Survey
    ) -> tuple[SpectralLogisticSettings, list[str]]:
        """Drop default covariates that some subject lacks, and insist on those that were named."""
        asked = [name.lower() for name in settings.covariates]
        complete = tuple(name for name in asked if survey.columns.get(name))
        notes = []
        if lacking := ", ".join(name for name in asked if name not in complete):
            if settings.covariates != SpectralLogisticSettings().covariates:
                raise InputError(
                    f"Not every subject has a number for {lacking}. Fill in the cohort table, or "
                    "change the setting `covariates=A,B,...`."
                )
            notes.append(f"Not every subject has {lacking}, so the model does without.")
        if unplaced := [c.name for c in montage.channels if c.position is None]:
            effect = "make one region" if len(unplaced) == len(montage.channels) else "are unused"
            notes.append(f"{len(unplaced)} channels have no known position, and {effect}.")
        return msgspec.structs.replace(settings, covariates=complete), notes

    @property
    def preprocessing(self) -> Preprocessing:
        """A linear-phase FIR band-pass, after decimation to no less than 169 Hz."""
        fir = self.settings.filter_seconds
        return self.montage.preprocessing(self.settings, lowest_rate=169, fir_seconds=fir)

    @property
    def segmentation(self) -> Windows:
        return Windows(self.settings.epoch, self.settings.overlap)

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.settings.covariates

    @property
    def feature_names(self) -> list[str]:
        measures = measure_names(self.settings.band)
        spectral = [f"{m} {region}" for region in regions(self.montage.channels) for m in measures]
        return [*spectral, *self.settings.covariates]

    @property
    def n_features(self) -> int:
        return len(self.feature_names)

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> RunningMeasures:
        """Raises InputError if a wanted covariate was not given for this person."""
        s, names = self.settings, self.feature_names
        needed = [names[i] for i in wanted if names[i] in s.covariates]
        if lacking := [name for name in needed if name not in signal_info.covariates]:
            raise InputError(
                f"This model needs the subject's {' and '.join(lacking)}. Give the option "
                f"`covariates` {lacking[0]}=VALUE or, for a cohort, a column of that name."
            )
        return RunningMeasures(self, signal_info, wanted)

    def table_columns(self) -> FeatureColumns:
        """Of the features, only the median frequency has a unit."""
        names = self.feature_names
        return FeatureColumns(
            [f"{n} (Hz)" if n.startswith("median frequency") else n for n in names]
        )

    def fit(self, training: TrainingSet) -> Fitted:
        """Select features, standardise them, and fit with both classes weighted equally."""
        wanted: Ints = np.arange(self.n_features)
        if self.settings.selection == "cfs":
            wanted = select_cfs(training.X, training.y)
        mean, scale = standardisation(training.X[:, wanted])
        arrays = fit_logistic((training.X[:, wanted] - mean) / scale, training.y, self.settings.c)
        summary = {"selected": [self.feature_names[i] for i in wanted]}
        return Fitted(wanted, arrays | {"mean": mean, "scale": scale}, summary)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        """Its measures are means over regions, which rest on no single channel."""
        return []

    def scorer(self, fitted: Fitted) -> Scorer:
        a = fitted.arrays
        return lambda rows: logistic_scores(a, (rows - a["mean"]) / a["scale"])
