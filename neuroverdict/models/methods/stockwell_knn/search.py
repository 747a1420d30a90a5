"""The search over electrode, time window, band, number of epochs and number of neighbours."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.neighbours import (
    FAR,
    nearest_by_class,
    vote_margins,
)

# Among cells of equal accuracy, of which a small cohort has many, the widest margin wins.
_MARGIN_WEIGHT = 1e-3


def sliding_slices(
    axis: Array, widths: Iterable[float], steps: Iterable[float], closed: bool
) -> list[slice]:
    """Every position of each width along an even `axis`. A closed range includes its far end."""
    spacing = axis[1] - axis[0] if len(axis) > 1 else 1.0
    slices = []
    for width, step in zip(widths, steps, strict=True):
        size = min(len(axis), max(1, round(width / spacing) + closed))
        starts = range(0, len(axis) - size + 1, max(1, round(step / spacing)))
        slices += [slice(start, start + size) for start in starts]
    return slices


@dataclass(frozen=True)
class Search:
    """Rates feature sets by leaving out one training subject at a time."""

    y: Ints
    groups: Ints
    neighbours: Sequence[int]
    bands: Sequence[slice]
    windows: Sequence[slice]

    def box_distances(self, maps: Array) -> Array:
        """(n_rows, n_freqs, n_times) to squared distances (n_rows, n_rows, n_bands, n_windows)."""
        first, second = np.triu_indices(len(maps), 1)
        squares = maps[first] - maps[second]
        squares *= squares
        in_windows = squares.reshape(-1, maps.shape[2]) @ _sums(self.windows, maps.shape[2]).T
        boxes = _sums(self.bands, maps.shape[1]) @ in_windows.reshape(*squares.shape[:2], -1)
        distances = np.zeros((len(maps), len(maps), *boxes.shape[1:]), np.float32)
        distances[first, second] = distances[second, first] = boxes
        return distances

    def merit(self, distances: Array) -> Array:
        """(len(neighbours), ...): balanced accuracy, plus a trace of the mean margin."""
        distances[self.groups[:, None] == self.groups] = FAR
        nearest = nearest_by_class(distances, self.y, max(self.neighbours))
        weights = (0.5 / np.bincount(self.y)[self.y]).astype(np.float32)
        signs = (2 * self.y - 1).astype(np.float32).reshape(-1, 1)
        merits = []
        for k in self.neighbours:
            margins = vote_margins(nearest, k).reshape(len(self.y), -1) * signs
            merits.append(weights @ (margins > 0) + _MARGIN_WEIGHT * (weights @ margins))
        return np.reshape(merits, (len(merits), *distances.shape[2:]))

    def add_electrodes(self, boxes: Array, first: int, k_index: int, most: int) -> list[int]:
        """From (n_rows, n_channels, n_values): add electrodes while each corrects a subject."""
        distances = np.stack([((boxes - row) ** 2).sum(axis=2) for row in boxes])
        chosen = [first]
        best = self.merit(distances[..., chosen])[k_index, 0]
        while len(chosen) < min(most, boxes.shape[1]):
            merits = self.merit(distances + distances[..., chosen].sum(-1, keepdims=True))[k_index]
            merits[chosen] = 0
            if merits.max() <= best + 2 * _MARGIN_WEIGHT:
                break
            chosen.append(int(merits.argmax()))
            best = merits.max()
        return chosen


def _sums(slices: Sequence[slice], length: int) -> Array:
    matrix = np.zeros((len(slices), length), np.float32)
    for row, part in zip(matrix, slices, strict=True):
        row[part] = 1
    return matrix
