"""A support vector machine with L2-norm multiple kernel learning (Kloft et al., 2011)."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.svm import SVC

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.kernels import group_kernels

_MOST_STEPS = 50


def solve_mkl(
    kernels: Array, y: Ints, C: float, tolerance: float = 1e-3
) -> tuple[Array, Array, float]:
    """The kernel weights, the dual coefficients and the intercept.

    It alternates an SVM on the weighted sum with the closed-form step for weights of unit L2 norm.
    """
    weights = np.full(len(kernels), len(kernels) ** -0.5)
    for step in range(_MOST_STEPS):
        dual, intercept = _svm_solver()(np.tensordot(weights, kernels, 1), y, C)
        margins = np.cbrt(weights**2 * np.maximum(kernels @ dual @ dual, 0))
        updated = margins / np.linalg.norm(margins) if margins.any() else weights
        if np.abs(updated - weights).max() < tolerance or step == _MOST_STEPS - 1:
            break
        weights = updated
    return weights, dual, intercept


def _checked_svm(kernel: Array, y: Ints, C: float) -> tuple[Array, float]:
    svm, dual = SVC(C=C, kernel="precomputed").fit(kernel, y), np.zeros(len(y))
    dual[svm.support_] = svm.dual_coef_[0]
    return dual, float(svm.intercept_[0])


@cache
def _svm_solver() -> Callable[[Array, Ints, float], tuple[Array, float]]:
    """scikit-learn's libsvm without its input checks, which cost ten times a small fit.

    That entry is private, so it is used only if it is there and gives the result of `SVC`.
    """
    with suppress(ImportError, AttributeError, TypeError, ValueError):
        from sklearn.svm import _libsvm

        def direct(kernel: Array, y: Ints, C: float) -> tuple[Array, float]:
            _libsvm.set_verbosity_wrap(0)
            support, _, _, coefficients, intercept, *_ = _libsvm.fit(
                np.ascontiguousarray(kernel, float), y.astype(float), kernel="precomputed", C=C
            )
            dual = np.zeros(len(y))
            dual[support] = -coefficients[0]
            return dual, -float(intercept[0])

        trial = np.eye(5) + np.outer(np.arange(5), np.arange(5)), np.array([1, 0, 0, 1, 1]), 0.7
        if np.allclose(np.hstack(direct(*trial)), np.hstack(_checked_svm(*trial))):
            return direct
    return _checked_svm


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
        """Learn the kernel weights and the support vectors together."""
        self.classes_, coded = np.unique(y, return_inverse=True)
        self.groups_ = np.zeros(X.shape[1], int) if self.groups is None else np.array(self.groups)
        kernels = group_kernels(X, X, self.groups_, self.kernel, self.width)
        self.weights_, dual, self.intercept_ = solve_mkl(kernels, coded, self.C)
        self.support_, self.dual_ = X[dual != 0], dual[dual != 0]
        return self

    def decision_function(self, X: Array) -> Array:
        """Above zero favours the second of `classes_`."""
        kernels = group_kernels(X, self.support_, self.groups_, self.kernel, self.width)
        scores: Array = self.weights_ @ (kernels @ self.dual_) + self.intercept_
        return scores

    def predict(self, X: Array) -> Ints:
        """The member of `classes_` that each row's score favours."""
        predicted: Ints = self.classes_[(self.decision_function(X) > 0).astype(int)]
        return predicted
