"""Band covariances in the Riemannian tangent space, with logistic regression."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise, product
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta
from scipy.linalg import blas

from neuroverdict.base.errors import InputError
from neuroverdict.base.presentation import display_unit, squared
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.tangent_space import (
    fit_tangent_logistic,
    tangent_scorer,
    triangle,
)
from neuroverdict.models.method import (
    FeatureColumns,
    Fitted,
    Method,
    Scorer,
    SignalInfo,
    Survey,
    TrainingSet,
)
from neuroverdict.models.methods.evoked import check_events, fit_spans
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import Band, Count, MethodSettings, Overlap, Positive, Span
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows
from neuroverdict.transforms.welch import WindowSpectrum

_MU_AND_BETA = (8.0, 30.0)
_BATCH_VALUES = 2**15


class RiemannSettings(MethodSettings, kw_only=True, frozen=True):
    """`edges` bound the bands, in hertz, and `c` is the inverse of the regression's penalty."""

    band: Band = (0.5, 45.0)
    edges: Annotated[tuple[Positive, ...], Meta(min_length=2)] = (1.0, 4.0, 8.0, 13.0, 30.0, 45.0)
    overlap: Overlap = 0.5
    shrinkage: Annotated[float, Meta(ge=1e-6, le=1)] = 0.01
    c: Positive = 1.0
    rank: Literal["full"] | Count = 24
    """With more channels than this, each band is projected onto this many principal components."""
    events: tuple[str, ...] = ()
    """The cues at which epochs are cut, all into one covariance. With none, windows are used."""
    span: Span = (0.5, 3.5)
    """An epoch's seconds from its cue."""
    secondary: ClassVar[tuple[str, ...]] = ("events", "span")

    @classmethod
    def implied(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Few epochs bear few features, so they get one band: by default that of motor rhythms."""
        if "span" in given and not given.get("events"):
            raise InputError(
                "span is the time after a cue. Name the cues with the setting `events=A,B,...`, or "
                "leave span out."
            )
        band = given.get("band", _MU_AND_BETA)
        return {"band": band, "edges": band} if given.get("events") and "edges" not in given else {}

    @property
    def bands(self) -> list[tuple[int, int]]:
        """Whole frequencies, from and up to. What lies outside the pass band is cut off."""
        passed = math.ceil(self.band[0]), math.floor(self.band[1]) + 1
        edges = sorted({min(max(math.ceil(edge), passed[0]), passed[1]) for edge in self.edges})
        return list(pairwise(edges))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_events(self.events)
        if not self.bands:
            raise InputError(
                f"edges={shown(self.edges)} leave no band within band={shown(self.band)}. "
                "Change one of them."
            )


@lru_cache(maxsize=2)
def _design(
    settings: RiemannSettings, n_times: int, sfreq: float, power_gain: Callable[[Array], Array]
) -> tuple[WindowSpectrum, Array, list[slice]]:
    """Cached, because a decoder makes an accumulator for every window."""
    bands = settings.bands
    first = bands[0][0]
    # An epoch has no overlapping neighbour to make up for a taper, so only its ends are tapered.
    taper = ("tukey", 0.25) if settings.events else "hann"
    per_hertz = math.ceil(settings.span[1] - settings.span[0]) if settings.events else 1
    freqs = np.arange(first * per_hertz, bands[-1][1] * per_hertz) / per_hertz
    # Each frequency has a column for its real part and one for its imaginary part.
    columns = [slice(*(2 * per_hertz * (edge - first) for edge in band)) for band in bands]
    weights = np.repeat((per_hertz * power_gain(freqs)) ** -0.5, 2)
    return WindowSpectrum(n_times, sfreq, freqs, taper), weights, columns


class BandCovariances:
    """A band's covariance is the sum of its cross-spectra, so a rejected window leaves no trace.

    The features are the upper triangles: log variances on the diagonal, correlations above it.
    """

    def __init__(self, settings: RiemannSettings, n_channels: int, signal_info: SignalInfo) -> None:
        self._settings, self._signal_info = settings, signal_info
        self._shrinkage = settings.shrinkage
        self._triangle = triangle(n_channels)
        self._sums = np.zeros((len(settings.bands), n_channels, n_channels))
        self._count = 0
        self._waiting: list[Array] = []

    def add(self, segment: Segment) -> None:
        """Training asks for features only now and then, so segments are transformed in batches."""
        self._waiting.append(segment.data)
        self._count += 1
        if len(self._waiting) * segment.data.size >= _BATCH_VALUES:
            self._add_waiting()

    def _add_waiting(self) -> None:
        (n_channels, n_times), signal = self._waiting[0].shape, self._signal_info
        spectrum, undo_filter, bands = _design(
            self._settings, n_times, signal.sfreq, signal.power_gain
        )
        rows = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        self._waiting = []
        parts = spectrum(rows).view(float)
        parts *= undo_filter
        # Each column of the spectrum gets a row for each segment, so a band's rows are adjacent.
        stacked = parts.T.copy().reshape(len(undo_filter), -1, n_channels)
        for total, band in zip(self._sums, bands, strict=True):
            own = stacked[band].reshape(-1, n_channels)
            # This adds own.T @ own to the upper triangle, in place.
            blas.dsyrk(1.0, own.T, 1.0, total.T, lower=True, overwrite_c=True)

    def features(self) -> Array:
        if self._waiting:
            self._add_waiting()
        # Shrinking towards the identity keeps average-referenced data, of lower rank, invertible.
        share, n = (1 - self._shrinkage) / self._count, self._sums.shape[1]
        sums = self._sums.diagonal(axis1=1, axis2=2)
        floor = sums.sum(axis=1, keepdims=True) * (self._shrinkage / self._count / n) + 1e-60
        variances = share * sums + floor
        scale = np.sqrt(share / variances)
        scaled = (self._sums * scale[:, None]).reshape(len(scale), -1)
        features: Array = scaled.take(self._triangle.packed, axis=1)
        features *= scale.repeat(np.arange(n, 0, -1), axis=1)
        features[:, self._triangle.diagonal] = np.log(variances)
        return features.ravel()


class Riemann(Method[RiemannSettings]):
    """Scores the logarithm of each band's covariance, whitened by the training subjects' mean.

    With more channels than `rank`, only each band's leading principal components are kept
    (Sabbagh et al., 2019). The projection and the whitening make one matrix, the `whiteners`, of
    shape (n_bands, rank, n_channels).
    """

    name = "riemann"
    quick_fit = True
    settings_type = RiemannSettings
    stored_defaults: ClassVar[Mapping[str, object]] = {"rank": "full"}

    @classmethod
    def adapt(
        cls, settings: RiemannSettings, montage: Montage, survey: Survey
    ) -> tuple[RiemannSettings, list[str]]:
        return fit_spans(settings, survey) if settings.events else (settings, [])

    @property
    def segmentation(self) -> Windows | Epochs:
        if self.settings.events:
            return Epochs(dict.fromkeys(self.settings.events, self.settings.span), baseline=False)
        return Windows(1.0, self.settings.overlap)

    @property
    def n_features(self) -> int:
        n = len(self.montage.channels)
        return len(self.settings.bands) * n * (n + 1) // 2

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> BandCovariances:
        return BandCovariances(self.settings, len(self.montage.channels), signal_info)

    def table_columns(self) -> FeatureColumns:
        """Each band's log powers, in the units that people use, and its correlations."""
        channels, names, offsets = self.montage.channels, [], []
        pairs = zip(*np.triu_indices(len(channels)), strict=True)
        for (low, high), (i, j) in product(self.settings.bands, pairs):
            band = f"{low:g}-{high:g} Hz"
            if i == j:
                unit, factor = display_unit(channels[i].unit)
                names.append(f"power {channels[i].name} {band} (ln {squared(unit)})")
                offsets.append(2 * math.log(factor))
            else:
                names.append(f"correlation {channels[i].name}-{channels[j].name} {band}")
                offsets.append(0.0)
        return FeatureColumns(names, partial(np.add, np.array(offsets)))

    def fit(self, training: TrainingSet) -> Fitted:
        return self.fit_folds(training, [])[0]

    def fit_folds(self, training: TrainingSet, folds: Sequence[Ints]) -> list[Fitted]:
        """What `fit` gives for everyone, and then without the subjects of each fold."""
        subsets = [~np.isin(training.groups, fold) for fold in (np.arange(0), *folds)]
        n, rank = len(self.montage.channels), self.settings.rank
        fits = fit_tangent_logistic(
            training.X, training.y, subsets, n, n if rank == "full" else rank, self.settings.c
        )
        bands = [f"covariance {low:g}-{high:g} Hz" for low, high in self.settings.bands]
        return [Fitted(np.arange(self.n_features), arrays, {"selected": bands}) for arrays in fits]

    def scorer(self, fitted: Fitted) -> Scorer:
        return tangent_scorer(fitted.arrays)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        """It uses all channels alike."""
        return []
