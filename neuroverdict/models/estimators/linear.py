"""Scaling and logistic regression, reduced to the arrays that a model file stores."""

from collections.abc import Mapping

import numpy as np

from neuroverdict.base.stream import Array, Ints

_MOST_FOR_NEWTON = 200
"""With more rows and more columns than this, L-BFGS is faster than Newton's method."""


def standardisation(X: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation, passing over NaN. A constant gets a scale of 1."""
    known = np.isfinite(X)
    counts = np.maximum(known.sum(axis=0), 1)
    mean = np.where(known, X, 0).sum(axis=0) / counts
    scale = np.sqrt(np.where(known, (X - mean) ** 2, 0).sum(axis=0) / counts)
    return mean, np.where(scale > 1e-9 * np.abs(mean), scale, 1.0)


def fit_logistic(X: Array, y: Ints, C: float) -> dict[str, Array]:
    """The weights and intercept of a ridge-penalised fit in which both classes weigh the same."""
    from sklearn.linear_model import LogisticRegression

    X = np.asarray(X, float)
    regression = LogisticRegression(max_iter=2000, tol=1e-6)
    if min(X.shape) <= _MOST_FOR_NEWTON:
        if X.shape[1] > len(X):
            # The weights lie in the span of the rows, so as many columns as rows are enough.
            basis, coordinates = np.linalg.qr(X.T)
            arrays = fit_logistic(coordinates.T, y, C)
            return arrays | {"weights": basis @ arrays["weights"]}
        regression.set_params(solver="newton-cholesky", tol=1e-9)
    # scikit-learn 1.10 replaces C with its inverse, and Python 3.11 cannot have that release.
    penalty = {"alpha": 1 / C} if "alpha" in regression.get_params() else {"C": C}
    fit = regression.set_params(**penalty).fit(X, y, len(y) / (2 * np.bincount(y)[y]))
    return {"weights": fit.coef_[0], "intercept": fit.intercept_}


def logistic_scores(arrays: Mapping[str, Array], X: Array) -> Array:
    """Each row's log-odds, from the arrays that `fit_logistic` returned."""
    scores: Array = X @ arrays["weights"] + arrays["intercept"]
    return scores
