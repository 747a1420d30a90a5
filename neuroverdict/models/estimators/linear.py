"""Scaling and logistic regression, reduced to the arrays that a model file stores."""

from collections.abc import Mapping

import numpy as np

from neuroverdict.base.stream import Array, Ints

_MOST_FOR_NEWTON = 200
"""With more rows and more columns than this, scikit-learn's L-BFGS is the faster."""


def standardisation(X: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation, passing over NaN. A constant gets a scale of 1."""
    known = np.isfinite(X)
    counts = np.maximum(known.sum(axis=0), 1)
    mean = np.where(known, X, 0).sum(axis=0) / counts
    scale = np.sqrt(np.where(known, (X - mean) ** 2, 0).sum(axis=0) / counts)
    return mean, np.where(scale > 1e-9 * np.abs(mean), scale, 1.0)


def fit_logistic(X: Array, y: Ints, C: float) -> dict[str, Array]:
    """The weights and intercept of a ridge-penalised fit in which both classes weigh the same."""
    if min(X.shape) <= _MOST_FOR_NEWTON:
        return _fit_by_newton(np.asarray(X, float), y, C)
    from sklearn.linear_model import LogisticRegression

    regression = LogisticRegression(class_weight="balanced", max_iter=2000, tol=1e-6)
    # scikit-learn 1.10 replaces C with its inverse, and Python 3.11 cannot have that release.
    penalty = {"alpha": 1 / C} if "alpha" in regression.get_params() else {"C": C}
    fit = regression.set_params(**penalty).fit(X, y)
    return {"weights": fit.coef_[0], "intercept": fit.intercept_}


def _fit_by_newton(X: Array, y: Ints, C: float) -> dict[str, Array]:
    """Minimise scikit-learn's loss exactly, which with few rows or columns takes a millisecond."""
    from scipy.special import expit

    mean = X.mean(axis=0)
    centred = reduced = X - mean
    if wide := X.shape[1] > len(X):
        # The weights lie in the span of the rows, so the fit needs only as many columns as rows.
        values, vectors = np.linalg.eigh(centred @ centred.T)
        spanned = values > 1e-12 * values[-1]
        values, vectors = values[spanned], vectors[:, spanned]
        reduced = vectors * np.sqrt(values)
    signed = np.column_stack((reduced, np.ones(len(X)))) * (2 * y - 1)[:, None]
    costs = C * len(y) / (2 * np.bincount(y)[y])
    ridge = np.append(np.ones(reduced.shape[1]), 0)

    def loss(at: Array) -> float:
        return float(costs @ np.logaddexp(0, -signed @ at) + ridge @ at**2 / 2)

    fit = np.zeros(len(ridge))
    for _ in range(100):
        wrong, before = expit(-signed @ fit), loss(fit)
        gradient = ridge * fit - (costs * wrong) @ signed
        hessian = signed.T * (costs * wrong * (1 - wrong)) @ signed + np.diag(ridge)
        step = np.linalg.solve(hessian, gradient)
        converged = gradient @ step <= 1e-12 * before
        while not converged and loss(fit - step) > before:
            step /= 2
        fit -= step
        if converged:
            break
    weights = vectors @ (fit[:-1] / np.sqrt(values)) @ centred if wide else fit[:-1]
    return {"weights": weights, "intercept": fit[-1:] - mean @ weights}


def logistic_scores(arrays: Mapping[str, Array], X: Array) -> Array:
    """Each row's log-odds, from the arrays that `fit_logistic` returned."""
    scores: Array = X @ arrays["weights"] + arrays["intercept"]
    return scores
