"""K nearest neighbours, for very many candidate feature sets at once."""

import numpy as np
from numpy.typing import DTypeLike

from neuroverdict.base.stream import Array, Ints

FAR = 1e30
"""The distance of a neighbour who must not be used."""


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
