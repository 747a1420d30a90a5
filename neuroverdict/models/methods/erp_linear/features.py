"""Each condition's running average, as the mean amplitude of every channel in time bins."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.streaming.segment import Segment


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


def detrended(responses: Array) -> Array:
    """Less each channel's straight line over the bins."""
    lines = np.linalg.qr(np.vander(np.arange(responses.shape[2], dtype=float), 2))[0]
    residuals: Array = responses - responses @ lines @ lines.T
    return residuals


class BinnedAverages:
    """The features are (n_events, n_channels, n_bins) amplitudes in SI units, flattened."""

    def __init__(
        self,
        events: Sequence[str],
        n_channels: int,
        edges: tuple[float, ...],
        sfreq: float,
        wanted: Ints,
    ) -> None:
        self._rows = {event: row for row, event in enumerate(events)}
        self._edges = edges
        self._sfreq = sfreq
        self._wanted = wanted
        self._sums = np.zeros((len(events), n_channels, len(edges) - 1))
        self._counts = np.zeros((len(events), 1, 1))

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
