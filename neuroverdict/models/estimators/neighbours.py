"""K nearest neighbours, for very many candidate feature sets at once."""

import numpy as np

from neuroverdict.base.stream import Array, Ints

FAR = 1e30
"""The distance of a neighbour who must not be used."""


def nearest_by_class(distances: Array, classes: Ints, k: int) -> Array:
    """(2, k // 2 + 1, ...): each class's smallest distances, rising, from (n_neighbours, ...).

    An insertion network of minima and maxima, which runs across the other axes far faster than
    sorting each short column would.
    """
    nearest = np.full((2, k // 2 + 1, *distances.shape[1:]), FAR, distances.dtype)
    for distance, ranks in zip(distances, (nearest[c] for c in classes), strict=True):
        for rank in range(len(ranks) - 1, 0, -1):
            np.minimum(ranks[rank], np.maximum(ranks[rank - 1], distance), out=ranks[rank])
        np.minimum(ranks[0], distance, out=ranks[0])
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
