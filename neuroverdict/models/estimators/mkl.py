"""A support vector machine with L2-norm multiple kernel learning (Kloft et al., 2011)."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.estimators.kernels import group_kernels
from neuroverdict.models.estimators.svm import fit_svms, fit_svms_together

_MOST_STEPS = 50


class MultipleKernelSVM(NamedTuple):
    """A fitted machine. `groups` gives each column's kernel, and `weights` each kernel's weight."""

    groups: Ints
    kernel: str
    width: float
    weights: Array
    support: Array
    dual: Array
    intercept: float

    def decision_function(self, X: Array) -> Array:
        """Above zero favours class 1."""
        kernels = group_kernels(X, self.support, self.groups, self.kernel, self.width)
        return self.weights @ (kernels @ self.dual) + self.intercept


def fit_mkl(
    X: Array, y: Ints, groups: Ints, C: float, kernel: str, width: float
) -> MultipleKernelSVM:
    """Learn the kernel weights and the support vectors together, for the classes 0 and 1."""
    kernels = group_kernels(X, X, groups, kernel, width)
    (weights,), (dual,), (intercept,) = _solve(kernels, y, np.full((1, len(y)), C), 1e-3, fit_svms)
    used = dual != 0
    return MultipleKernelSVM(groups, kernel, width, weights, X[used], dual[used], intercept)


def left_out_margins(kernels: Array, y: Ints, folds: Sequence[Mask], Cs: Sequence[float]) -> Array:
    """(n_Cs, n_rows): each row's score towards its own class, from the fit without its fold.

    A row that is in no fold gets 1.
    """
    margins = np.ones((len(Cs), len(y)))
    trials = list(product(range(len(Cs)), folds))
    costs = np.reshape([np.where(fold, 0.0, Cs[i]) for i, fold in trials], (-1, len(y)))
    weights, duals, intercepts = _solve(kernels, y, costs, 0.02, fit_svms_together)
    scores = np.einsum("mg,gmr->mr", weights, duals @ kernels) + intercepts[:, None]
    for (i, fold), margin in zip(trials, scores * (2 * y - 1), strict=True):
        margins[i, fold] = margin[fold]
    return margins


def _solve(
    kernels: Array, y: Ints, costs: Array, tolerance: float, fit: Callable[..., tuple[Array, Array]]
) -> tuple[Array, Array, Array]:
    """The kernel weights, the dual coefficients and the intercept, for each row of `costs`.

    It alternates an SVM on the weighted sum with the closed-form step for weights of unit L2 norm.
    """
    weights = np.full((len(costs), len(kernels)), len(kernels) ** -0.5)
    updated, moving = weights.copy(), np.ones(len(costs), bool)
    duals, intercepts = np.empty(costs.shape), np.empty(len(costs))
    for _ in range(_MOST_STEPS):
        weights[moving] = updated[moving]
        duals[moving], intercepts[moving] = fit(kernels, y, weights[moving], costs[moving])
        margins = np.cbrt(weights**2 * np.maximum(np.vecdot(duals @ kernels, duals).T, 0))
        norms = np.linalg.norm(margins, axis=1, keepdims=True)
        np.divide(margins, norms, out=updated, where=norms > 0)
        moving = np.abs(updated - weights).max(axis=1) >= tolerance
        if not moving.any():
            break
    return weights, duals, intercepts
