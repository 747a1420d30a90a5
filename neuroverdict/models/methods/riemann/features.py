"""The running covariance of the channels in each frequency band, and its form as features."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.estimators.tangent_space import triangle
from neuroverdict.models.method import SignalInfo
from neuroverdict.models.methods.riemann.settings import Settings
from neuroverdict.streaming.segment import Segment
from neuroverdict.transforms.welch import WindowSpectrum

_BATCH_VALUES = 2**15


@lru_cache(maxsize=2)
def _design(
    settings: Settings, n_times: int, sfreq: float, power_gain: Callable[[Array], Array]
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

    def __init__(self, settings: Settings, n_channels: int, signal_info: SignalInfo) -> None:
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
            # With a copy on one side NumPy takes the general product, which is the faster here.
            total += own.T @ own.copy()

    def features(self) -> Array:
        if self._waiting:
            self._add_waiting()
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
