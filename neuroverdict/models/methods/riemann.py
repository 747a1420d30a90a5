"""Band covariances in the Riemannian tangent space, with logistic regression."""

import math
from itertools import pairwise
from typing import Annotated

import numpy as np
from msgspec import Meta

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores
from neuroverdict.models.method import Feed, Fitted, Method, Scorer, Training
from neuroverdict.models.settings import Band, MethodSettings, Overlap, Positive, shown
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.welch import WindowSpectrum
from neuroverdict.streaming.windows import Windows, window_length


class Settings(MethodSettings, kw_only=True, frozen=True):
    band: Band = (0.5, 45.0)
    edges: Annotated[tuple[Positive, ...], Meta(min_length=2)] = (1.0, 4.0, 8.0, 13.0, 30.0, 45.0)
    overlap: Overlap = 0.5
    shrinkage: Annotated[float, Meta(ge=1e-6, le=1)] = 0.01
    c: Positive = 1.0

    @property
    def bands(self) -> list[tuple[int, int]]:
        """Whole frequencies, from and up to. What lies outside the pass band is cut off."""
        passed = math.ceil(self.band[0]), math.floor(self.band[1]) + 1
        edges = sorted({min(max(math.ceil(edge), passed[0]), passed[1]) for edge in self.edges})
        return list(pairwise(edges))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.bands:
            raise InputError(
                f"edges={shown(self.edges)} leave no band within band={shown(self.band)}. "
                "Change one of them."
            )


class BandCovariances:
    """A band's covariance is the sum of its cross-spectra, so a rejected window leaves no trace.

    The features are the upper triangles: log variances on the diagonal, correlations above it.
    """

    def __init__(self, settings: Settings, n_channels: int, feed: Feed) -> None:
        first = settings.bands[0][0]
        freqs = np.arange(first, settings.bands[-1][1], dtype=float)
        self._bands = [slice(2 * (low - first), 2 * (high - first)) for low, high in settings.bands]
        self._spectrum = WindowSpectrum(window_length(1, feed.sfreq), feed.sfreq, freqs, "hann")
        self._undo_filter = feed.power_gain(freqs) ** -0.5
        self._shrinkage = settings.shrinkage
        self._mean = RunningMean((len(self._bands), n_channels, n_channels))
        self._upper = np.triu_indices(n_channels)
        self._diagonal = np.arange(n_channels)

    def add(self, segment: Segment) -> None:
        parts = (self._spectrum(segment.data) * self._undo_filter).view(float)
        self._mean.add(np.array([parts[:, band] @ parts[:, band].T for band in self._bands]))

    def features(self) -> Array:
        matrices, at = self._mean.mean, self._diagonal
        # Shrinking towards the identity keeps average-referenced data, of lower rank, invertible.
        variances = matrices[:, at, at]
        variances += self._shrinkage * (variances.mean(axis=1, keepdims=True) - variances) + 1e-60
        matrices *= (1 - self._shrinkage) / np.sqrt(variances[:, :, None] * variances[:, None, :])
        matrices[:, at, at] = np.log(variances)
        return matrices[:, *self._upper].ravel()


class Riemann(Method[Settings]):
    name = "riemann"
    settings_type = Settings

    @property
    def cutting(self) -> Windows:
        return Windows(1.0, self.settings.overlap)

    @property
    def n_features(self) -> int:
        n = len(self.montage.channels)
        return len(self.settings.bands) * n * (n + 1) // 2

    def accumulator(self, feed: Feed, wanted: Ints) -> BandCovariances:
        return BandCovariances(self.settings, len(self.montage.channels), feed)

    def covariances(self, rows: Array) -> Array:
        """(n_rows, n_bands, n_channels, n_channels), from rows of features."""
        n = len(self.montage.channels)
        upper, at = np.triu_indices(n), np.arange(n)
        matrices = np.empty((len(rows), len(self.settings.bands), n, n))
        matrices[..., *upper] = matrices[..., *upper[::-1]] = rows.reshape(*matrices.shape[:2], -1)
        deviations = np.exp(matrices[..., at, at] / 2)
        matrices[..., at, at] = 1
        covariances: Array = matrices * deviations[..., None] * deviations[..., None, :]
        return covariances

    def fit(self, training: Training) -> Fitted:
        from pyriemann.geometry.base import invsqrtm
        from pyriemann.geometry.mean import mean_logeuclid

        matrices = self.covariances(training.X)
        whiteners = np.array([invsqrtm(mean_logeuclid(band)) for band in matrices.swapaxes(0, 1)])
        arrays = fit_logistic(tangent_vectors(matrices, whiteners), training.y, self.settings.c)
        bands = [f"covariance {low:g}-{high:g} Hz" for low, high in self.settings.bands]
        return Fitted(
            np.arange(self.n_features), arrays | {"whiteners": whiteners}, {"selected": bands}
        )

    def scorer(self, fitted: Fitted) -> Scorer:
        def score(rows: Array) -> Array:
            vectors = tangent_vectors(self.covariances(rows), fitted.arrays["whiteners"])
            return logistic_scores(fitted.arrays, vectors)

        return score


def tangent_vectors(matrices: Array, whiteners: Array) -> Array:
    """pyriemann's tangent map, with the reference already inverted and all bands in one batch."""
    values, vectors = np.linalg.eigh(whiteners @ matrices @ whiteners)
    logs = (vectors * np.log(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    rows, columns = np.triu_indices(matrices.shape[-1])
    weighted: Array = logs[..., rows, columns] * np.where(rows == columns, 1, 2**0.5)
    return weighted.reshape(len(matrices), -1)
