"""Median frequency, spectral entropy and relative powers, averaged over regions of the head."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from neuroverdict.base.stream import Array, Channel, Ints
from neuroverdict.streaming.segment import Segment
from neuroverdict.transforms import Welch

_INNER_EDGES = (4.0, 8.0, 10.5, 13.0, 30.0)
_REGIONS = ("anterior", "central", "left", "right", "posterior")
_CENTRAL_SHARE = 0.55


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

    def __init__(
        self,
        members: Sequence[list[int]],
        band: tuple[float, float],
        welch: Welch,
        covariates: Array,
        wanted: Ints,
    ) -> None:
        self._band, self._covariates, self._wanted = band, covariates, wanted
        needed = set(wanted // len(measure_names(band)))
        self._rows = [row for i, rows in enumerate(members) if i in needed for row in rows]
        self._averaging = np.array([np.isin(self._rows, rows) / len(rows) for rows in members])
        self._welch = welch

    def add(self, segment: Segment) -> None:
        """Add a window to the spectra of those regions that have a wanted feature."""
        self._welch.add(segment.data[self._rows])

    def features(self) -> Array:
        """The wanted measures, taken on each channel's mean spectrum and averaged by region."""
        measures = spectral_measures(self._welch.power, self._welch.freqs, self._band)
        features: Array = np.r_[(self._averaging @ measures).ravel(), self._covariates]
        return features[self._wanted]
