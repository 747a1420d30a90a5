"""The running covariance of the channels in each frequency band."""

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.method import SignalInfo
from neuroverdict.models.methods.riemann.settings import Settings
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.welch import WindowSpectrum
from neuroverdict.streaming.windows import window_length


class BandCovariances:
    """A band's covariance is the sum of its cross-spectra, so a rejected window leaves no trace.

    The features are the upper triangles: log variances on the diagonal, correlations above it.
    """

    def __init__(self, settings: Settings, n_channels: int, signal_info: SignalInfo) -> None:
        first = settings.bands[0][0]
        freqs = np.arange(first, settings.bands[-1][1], dtype=float)
        self._bands = [slice(2 * (low - first), 2 * (high - first)) for low, high in settings.bands]
        self._spectrum = WindowSpectrum(
            window_length(1, signal_info.sfreq), signal_info.sfreq, freqs, "hann"
        )
        self._undo_filter = signal_info.power_gain(freqs) ** -0.5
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
