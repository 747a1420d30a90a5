"""Kernels, and kernel partial least squares regression on one response (Rosipal and Trejo, 2001).

They work on plain arrays, without the checks that would cost a live run more than the sums.
"""

from typing import NamedTuple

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


class KernelPLS(NamedTuple):
    """A fitted regression, whose `support` is the training rows."""

    support: Array
    dual: Array
    intercept: float
    kernel: str
    width: float

    def predict(self, X: Array) -> Array:
        """The estimated response for each row, in the unit of the training `y`."""
        return kernel_matrix(X, self.support, self.kernel, self.width) @ self.dual + self.intercept


def fit_kernel_pls(
    X: Array, y: Array, n_components: int, kernel: str, width: float = 1.0
) -> KernelPLS:
    """Extract up to `n_components`, or fewer if the kernel has no more to give."""
    gram = kernel_matrix(X, X, kernel, width)
    means = gram.mean(axis=0)
    centred = gram - means - means[:, None] + means.mean()
    residual = y - y.mean()
    # Each component's scores are `centred @ weights`, made orthonormal to the earlier ones.
    scores, weights = np.empty((2, len(y), 0))
    dual = np.zeros(len(y))
    for _ in range(n_components):
        score = centred @ residual
        overlap = scores.T @ score
        score -= scores @ overlap
        norm = np.linalg.norm(score)
        if norm <= 1e-12 * np.abs(centred).max():
            break
        scores = np.c_[scores, score / norm]
        weights = np.c_[weights, (residual - weights @ overlap) / norm]
        loading = scores[:, -1] @ residual
        dual += loading * weights[:, -1]
        residual = residual - loading * scores[:, -1]
    dual -= dual.mean()
    return KernelPLS(X, dual, float(y.mean() - means @ dual), kernel, width)
