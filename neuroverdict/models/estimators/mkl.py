"""A support vector machine with L2-norm multiple kernel learning (Kloft et al., 2011)."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.kernels import group_kernels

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
    weights, dual, intercept = solve_mkl(group_kernels(X, X, groups, kernel, width), y, C)
    used = dual != 0
    return MultipleKernelSVM(groups, kernel, width, weights, X[used], dual[used], intercept)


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
    from sklearn.svm import SVC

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
