"""The search over electrode, time window, band, number of epochs and number of neighbours."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.neighbours import (
    FAR,
    insert,
    no_neighbours,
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

    def rate_boxes(self, maps: Array) -> Array:
        """The merits (n_neighbours, n_bands, n_windows) of maps (n_rows, n_freqs, n_times)."""
        bands, windows = _sums(self.bands, maps.shape[1]), _sums(self.windows, maps.shape[2])
        windows = np.ascontiguousarray(windows.T)

        def in_boxes(squares: Array) -> Array:
            in_windows = squares.reshape(-1, len(windows)) @ windows
            return bands @ in_windows.reshape(*squares.shape[:2], -1)

        return self._merits(maps, in_boxes)

    def add_electrodes(self, boxes: Array, first: int, k_index: int, most: int) -> list[int]:
        """From (n_rows, n_channels, n_values): add electrodes while each corrects a subject."""
        chosen = [first]

        def with_chosen(squares: Array) -> Array:
            own = squares.sum(axis=2)
            together: Array = own + own[:, chosen].sum(axis=1, keepdims=True)
            return together

        best = self._merits(boxes[:, chosen], lambda squares: squares.sum(axis=2))[k_index, 0]
        while len(chosen) < min(most, boxes.shape[1]):
            merits = self._merits(boxes, with_chosen)[k_index]
            merits[chosen] = 0
            if merits.max() <= best + 2 * _MARGIN_WEIGHT:
                break
            chosen.append(int(merits.argmax()))
            best = merits.max()
        return chosen

    def _merits(self, values: Array, summed: Callable[[Array], Array]) -> Array:
        """(n_neighbours, ...): balanced accuracy, plus a trace of the mean margin.

        `summed` turns the squared differences of pairs of rows into each feature set's distance.
        """
        order = np.argsort(self.y, kind="stable")
        y = self.y[order]
        nearest = self._nearest(values[order].astype(np.float32), self.groups[order], summed)
        weights = (0.5 / np.bincount(y)[y]).astype(np.float32)
        signs = (2 * y - 1).astype(np.float32).reshape(-1, 1)
        merits = []
        for k in self.neighbours:
            margins = vote_margins(nearest, k).reshape(len(y), -1) * signs
            merits.append(weights @ (margins > 0) + _MARGIN_WEIGHT * (weights @ margins))
        return np.reshape(merits, (len(merits), *nearest.shape[3:]))

    def _nearest(self, values: Array, groups: Ints, summed: Callable[[Array], Array]) -> Array:
        """Each row's nearest other subjects of each class. The negative class's rows come first.

        The matrix of distances is visited one diagonal at a time and never stored. Each pair is
        thus measured once, the work stays in the cache, and memory is linear in the rows.
        """
        n_rows, n_negative = len(values), int(np.sum(self.y == 0))
        shape = (n_rows, *summed(values[:1]).shape[1:])
        nearest = no_neighbours(max(self.neighbours), shape, values.dtype)
        for offset in range(1, n_rows):
            squares = values[offset:] - values[:-offset]
            distances = summed(np.square(squares, out=squares))
            distances[groups[offset:] == groups[:-offset]] = FAR
            for own, other in ((0, offset), (offset, 0)):
                ranks, split = nearest[:, :, own : own + len(distances)], max(n_negative - other, 0)
                insert(ranks[0, :, :split], distances[:split])
                insert(ranks[1, :, split:], distances[split:])
        return nearest


def _sums(slices: Sequence[slice], length: int) -> Array:
    matrix = np.zeros((len(slices), length), np.float32)
    for row, part in zip(matrix, slices, strict=True):
        row[part] = 1
    return matrix
