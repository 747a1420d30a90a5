"""The running covariance of the channels in each frequency band, and its form as features."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.estimators.tangent_space import triangle
from neuroverdict.models.method import SignalInfo
from neuroverdict.models.methods.riemann.settings import Settings
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.welch import WindowSpectrum
from neuroverdict.streaming.windows import window_length


@lru_cache(maxsize=2)
def _design(
    settings: Settings, sfreq: float, power_gain: Callable[[Array], Array]
) -> tuple[WindowSpectrum, Array, list[slice]]:
    """Cached, because a decoder makes an accumulator for every window."""
    bands = settings.bands
    first = bands[0][0]
    freqs = np.arange(first, bands[-1][1], dtype=float)
    spectrum = WindowSpectrum(window_length(1, sfreq), sfreq, freqs, "hann")
    columns = [slice(2 * (low - first), 2 * (high - first)) for low, high in bands]
    return spectrum, np.repeat(power_gain(freqs) ** -0.5, 2), columns


class BandCovariances:
    """A band's covariance is the sum of its cross-spectra, so a rejected window leaves no trace.

    The features are the upper triangles: log variances on the diagonal, correlations above it.
    """

    def __init__(self, settings: Settings, n_channels: int, signal_info: SignalInfo) -> None:
        self._spectrum, self._undo_filter, self._bands = _design(
            settings, signal_info.sfreq, signal_info.power_gain
        )
        self._shrinkage = settings.shrinkage
        self._triangle = triangle(n_channels)
        self._sums = np.zeros((len(self._bands), n_channels, n_channels))
        self._count = 0

    def add(self, segment: Segment) -> None:
        parts = self._spectrum(segment.data).view(float)
        parts *= self._undo_filter
        # With a copy on the right NumPy takes the general product, which is the faster here.
        transposed = parts.T.copy()
        for total, band in zip(self._sums, self._bands, strict=True):
            total += parts[:, band] @ transposed[band]
        self._count += 1

    def features(self) -> Array:
        # Shrinking towards the identity keeps average-referenced data, of lower rank, invertible.
        share, n = (1 - self._shrinkage) / self._count, self._sums.shape[1]
        sums = self._sums.diagonal(axis1=1, axis2=2)
        floor = sums.sum(axis=1, keepdims=True) * (self._shrinkage / self._count / n) + 1e-60
        variances = share * sums + floor
        scale = np.sqrt(share / variances)
        matrices = self._sums * scale[:, None]
        matrices *= scale[:, :, None]
        features: Array = matrices.reshape(len(scale), -1).take(self._triangle.packed, axis=1)
        features[:, self._triangle.diagonal] = np.log(variances)
        return features.ravel()
