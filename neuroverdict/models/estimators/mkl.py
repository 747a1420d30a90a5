"""A support vector machine with L2-norm multiple kernel learning (Kloft et al., 2011)."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import sklearn
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.svm import SVC

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.kernels import kernel_matrix

_MOST_STEPS = 50


def group_kernels(a: Array, b: Array, groups: Ints, kind: str, width: float) -> Array:
    """(n_groups, len(a), len(b)): one kernel over the columns of each group."""
    columns = [groups == group for group in np.unique(groups)]
    return np.array([kernel_matrix(a[:, c], b[:, c], kind, width) for c in columns])


def solve_mkl(
    kernels: Array, y: Ints, C: float, tolerance: float = 1e-3
) -> tuple[Array, Array, float]:
    """The kernel weights, the dual coefficients and the intercept.

    It alternates an SVM on the weighted sum with the closed-form step for weights of unit L2 norm.
    """
    weights = np.full(len(kernels), len(kernels) ** -0.5)
    dual = np.zeros(len(y))
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for step in range(_MOST_STEPS):
            svm = SVC(C=C, kernel="precomputed").fit(np.tensordot(weights, kernels, 1), y)
            dual[:] = 0
            dual[svm.support_] = svm.dual_coef_[0]
            margins = np.cbrt(weights**2 * np.maximum(kernels @ dual @ dual, 0))
            updated = margins / np.linalg.norm(margins) if margins.any() else weights
            if np.abs(updated - weights).max() < tolerance or step == _MOST_STEPS - 1:
                break
            weights = updated
    return weights, dual, float(svm.intercept_[0])


class MultipleKernelSVC(ClassifierMixin, BaseEstimator):
    """`groups` gives each column's kernel. By default all columns share one."""

    def __init__(
        self,
        C: float = 1.0,
        kernel: str = "rbf",
        width: float = 1.0,
        groups: Sequence[int] | None = None,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.width = width
        self.groups = groups

    def fit(self, X: Array, y: Ints) -> Self:
        self.classes_, coded = np.unique(y, return_inverse=True)
        self.groups_ = np.zeros(X.shape[1], int) if self.groups is None else np.array(self.groups)
        kernels = group_kernels(X, X, self.groups_, self.kernel, self.width)
        self.weights_, dual, self.intercept_ = solve_mkl(kernels, coded, self.C)
        self.support_, self.dual_ = X[dual != 0], dual[dual != 0]
        return self

    def decision_function(self, X: Array) -> Array:
        kernels = group_kernels(X, self.support_, self.groups_, self.kernel, self.width)
        scores: Array = self.weights_ @ (kernels @ self.dual_) + self.intercept_
        return scores

    def predict(self, X: Array) -> Ints:
        predicted: Ints = self.classes_[(self.decision_function(X) > 0).astype(int)]
        return predicted
