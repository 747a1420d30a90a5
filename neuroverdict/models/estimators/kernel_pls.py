"""Kernel partial least squares regression on one response (Rosipal and Trejo, 2001)."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from neuroverdict.base.stream import Array
from neuroverdict.models.estimators.kernels import kernel_matrix


class KernelPLS(RegressorMixin, BaseEstimator):
    """After `fit`, a prediction is `kernel(x, support_) @ dual_ + intercept_`."""

    def __init__(self, n_components: int = 2, kernel: str = "rbf", width: float = 1.0) -> None:
        self.n_components = n_components
        self.kernel = kernel
        self.width = width

    def fit(self, X: Array, y: Array) -> Self:
        """Extract up to `n_components`, or fewer if the kernel has no more to give."""
        gram = kernel_matrix(X, X, self.kernel, self.width)
        means = gram.mean(axis=0)
        centred = gram - means - means[:, None] + means.mean()
        residual = y - y.mean()
        # Each component's scores are `centred @ weights`, made orthonormal to the earlier ones.
        scores, weights = np.empty((2, len(y), 0))
        dual = np.zeros(len(y))
        for _ in range(self.n_components):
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
        self.support_ = X
        self.dual_ = dual - dual.mean()
        self.intercept_ = float(y.mean() - means @ self.dual_)
        return self

    def predict(self, X: Array) -> Array:
        """The estimated response for each row, in the unit of the training `y`."""
        gram = kernel_matrix(X, self.support_, self.kernel, self.width)
        predicted: Array = gram @ self.dual_ + self.intercept_
        return predicted
