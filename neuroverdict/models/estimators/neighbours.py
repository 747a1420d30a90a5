"""K nearest neighbours, and a search that rates very many candidate feature sets by their votes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, zip_longest

import numpy as np
from numpy.typing import DTypeLike

from neuroverdict.base.stream import Array, Ints, Mask

FAR = 1e30
"""The distance of a neighbour who must not be used."""
# Among cells of equal accuracy, of which a small cohort has many, the widest margin wins.
_MARGIN_WEIGHT = 1e-3
_CACHED = 36_000
"""The values in each of the arrays that a step works on."""


def no_neighbours(k: int, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """(2, k // 2 + 1, *shape): room for as many of each class as can decide a vote of `k`."""
    return np.full((2, k // 2 + 1, *shape), FAR, dtype)


def insert(ranks: Array, distances: Array) -> None:
    """Merge one more neighbour into `ranks`, the smallest distances so far, rising along axis 0.

    Minima and maxima run across the other axes far faster than sorting each short column would.
    """
    larger = np.empty_like(distances)
    for rank in range(len(ranks) - 1, 0, -1):
        np.minimum(ranks[rank], np.maximum(ranks[rank - 1], distances, out=larger), out=ranks[rank])
    np.minimum(ranks[0], distances, out=ranks[0])


def merged(first: Array, second: Array) -> Array:
    """The smallest of two sets of `ranks`, as many as each holds."""
    ranks = first.copy()
    for rank, distances in enumerate(second):
        insert(ranks[rank:], distances)
    return ranks


def nearest_by_class(distances: Array, classes: Ints, k: int) -> Array:
    """Each class's smallest of (n_neighbours, ...) distances, as `vote_margins` takes them."""
    nearest = no_neighbours(k, distances.shape[1:], distances.dtype)
    for side, ranks in enumerate(nearest):
        smallest = np.sort(distances[classes == side], axis=0)[: len(ranks)]
        ranks[: len(smallest)] = smallest
    return nearest


def vote_margins(nearest: Array, k: int) -> Array:
    """From -1 to 1, and above 0 exactly where the vote of `k` neighbours goes to class 1.

    Class 1 has m of the 2m - 1 nearest if its mth member is nearer than the other class's mth.
    The margin compares those two distances. The nearest neighbour breaks an even vote.
    """
    negative, positive = nearest
    m = k // 2
    if k % 2:
        return _margin(negative[m], positive[m])
    for_positive = _margin(negative[m - 1], positive[m])
    for_negative = _margin(negative[m], positive[m - 1])
    otherwise = np.where(for_negative < 0, for_negative, _margin(negative[0], positive[0]))
    return np.where(for_positive > 0, for_positive, otherwise)


def _margin(negative: Array, positive: Array) -> Array:
    margin: Array = (negative - positive) / (negative + positive + 1e-30)
    return margin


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
class NeighbourSearch:
    """Rates feature sets by leaving out one training subject at a time.

    Given `folds`, which divide the subjects among them, it also rates as if each fold were absent.
    The distance between two subjects is the same in all these fits, and is measured for them all.
    """

    y: Ints
    groups: Ints
    neighbours: Sequence[int]
    bands: Sequence[slice]
    windows: Sequence[slice]
    folds: Sequence[Mask] = ()

    @property
    def fits(self) -> list[Mask]:
        """The rows of each fit: all of them, and then all but each fold."""
        return [np.ones(len(self.y), bool), *(~fold for fold in self.folds)]

    def rate_boxes(self, maps: Array) -> Array:
        """Maps (n_rows, n_freqs, n_times) to merits (n_fits, n_neighbours, n_bands, n_windows)."""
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

        best = self._merits(boxes[:, chosen], lambda squares: squares.sum(axis=2))[0, k_index, 0]
        while len(chosen) < min(most, boxes.shape[1]):
            merits = self._merits(boxes, with_chosen)[0, k_index]
            merits[chosen] = 0
            if merits.max() <= best + 2 * _MARGIN_WEIGHT:
                break
            chosen.append(int(merits.argmax()))
            best = merits.max()
        return chosen

    def _merits(self, values: Array, summed: Callable[[Array], Array]) -> Array:
        """(n_fits, n_neighbours, ...): balanced accuracy, plus a trace of the mean margin.

        `summed` turns the squared differences of pairs of rows into each feature set's distance.
        """
        values, weights = values.astype(np.float32, copy=False), self._weights
        sets = summed(values[:1]).shape[1:]
        merits = np.zeros((len(weights), len(self.neighbours), math.prod(sets)))
        signs = (2 * self.y - 1).astype(np.float32)[:, None]
        # A few rows at a time, so that the work stays in the cache and memory does not grow.
        size = max(1, _CACHED // (self._members[0].shape[1] * max(values[0].size, merits.shape[2])))
        for rows in (slice(at, at + size) for at in range(0, len(values), size)):
            nearest = self._nearest(values, rows, summed, merits.shape[2])
            if self.folds:
                nearest = _without_each(nearest)
            for i, k in enumerate(self.neighbours):
                margins = vote_margins(nearest, k) * signs[rows]
                gains = _MARGIN_WEIGHT * margins + (margins > 0)
                merits[:, i : i + 1] += weights[:, None, rows] @ gains
        return merits.reshape(*merits.shape[:2], *sets)

    @cached_property
    def _weights(self) -> Array:
        """(n_fits, n_rows). In each fit both classes weigh the same, and its fold nothing."""
        weights = [kept / 2 / np.bincount(self.y, kept)[self.y] for kept in self.fits]
        return np.array(weights, np.float32)

    @cached_property
    def _members(self) -> list[Ints]:
        """For each class, its rows as (n, n_folds). Shorter columns are filled up with -1."""
        folds = self.folds or self.fits
        by_class = ([np.flatnonzero(fold & (self.y == side)) for fold in folds] for side in (0, 1))
        return [np.array([*zip_longest(*columns, fillvalue=-1)]) for columns in by_class]

    def _nearest(
        self, values: Array, rows: slice, summed: Callable[[Array], Array], n_sets: int
    ) -> Array:
        """The nearest other subjects of these rows, by class, rank, fold, row and feature set."""
        own = values[rows]
        shape = self._members[0].shape[1], len(own), n_sets
        nearest = no_neighbours(max(self.neighbours), shape, values.dtype)
        for ranks, members in zip(nearest, self._members, strict=True):
            barred = (self.groups[members, None] == self.groups[rows]) | (members < 0)[..., None]
            for seen, others in enumerate(members):
                squares = values[others, None] - own
                np.square(squares, out=squares)
                distances = summed(squares.reshape(-1, *own.shape[1:])).reshape(shape)
                distances[barred[seen]] = FAR
                insert(ranks[: seen + 1], distances)
        return nearest


def _without_each(nearest: Array) -> Array:
    """From the nearest in each fold, those in all folds, and then those in all but each one."""
    folds = list(nearest.transpose(2, 1, 0, 3, 4))
    up_to, from_on = [*accumulate(folds, merged)], [*accumulate(folds[:0:-1], merged)][::-1]
    fits = [up_to[-1], from_on[0], *map(merged, up_to[:-2], from_on[1:]), up_to[-2]]
    return np.stack([each.swapaxes(0, 1) for each in fits], axis=2)


def _sums(slices: Sequence[slice], length: int) -> Array:
    matrix = np.zeros((len(slices), length), np.float32)
    for row, part in zip(matrix, slices, strict=True):
        row[part] = 1
    return matrix
