"""Kernels over plain arrays, without the checks that would cost a live run more than the sums."""

import numpy as np

from neuroverdict.base.stream import Array, Ints


def squared_distances(a: Array, b: Array) -> Array:
    """The squared Euclidean distances between rows, (len(a), len(b))."""
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    clipped: Array = np.maximum(squares, 0)
    return clipped


def kernel_matrix(a: Array, b: Array, kind: str, width: float = 1.0) -> Array:
    """`linear`, `polynomial` (of degree 2), or `rbf` with standard deviation `width`."""
    if kind == "rbf":
        gaussian: Array = np.exp(squared_distances(a, b) / (-2 * width**2))
        return gaussian
    product: Array = a @ b.T
    return product if kind == "linear" else (product + 1) ** 2


def group_kernels(a: Array, b: Array, groups: Ints, kind: str, width: float) -> Array:
    """(n_groups, len(a), len(b)): one kernel over the columns of each group."""
    columns = [groups == group for group in np.unique(groups)]
    return np.array([kernel_matrix(a[:, c], b[:, c], kind, width) for c in columns])
