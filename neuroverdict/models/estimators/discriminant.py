"""Linear discriminant analysis with equal priors and Ledoit-Wolf shrinkage.

scikit-learn's version builds the covariance of all features, which a dense cap makes too large,
and it takes no missing values. This one works in the smaller of the two dimensions.
"""

from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints

_LEAST_SHRINKAGE = 1e-4
"""Keeps the covariance invertible when the estimate is zero, as it is for two rows."""


class Discriminant(NamedTuple):
    """The log-odds of a row are `(row - centre) @ weights`."""

    weights: Array
    centre: Array
    """Midway between the class means."""
    difference: Array
    """The positive class's mean minus the other's."""
    shrinkage: float


def fit_discriminant(X: Array, y: Ints) -> Discriminant:
    """Fit on (n_rows, n_features), in which NaN is a missing value, and classes of 0 and 1.

    The correlations within the classes are shrunk towards zero, so the features' units do not
    matter. A feature gets no weight if it is constant, or if a class has no value of it.
    """
    known = np.isfinite(X)
    counts = np.array([known[y == side].sum(axis=0) for side in (0, 1)])
    means = np.array([X[y == side].sum(axis=0, where=known[y == side]) for side in (0, 1)])
    means /= np.maximum(counts, 1)
    residuals = np.where(known, X - means[y], 0)
    scale = np.sqrt(np.sum(residuals**2, axis=0) / np.maximum(counts.sum(axis=0), 1))
    used = counts.all(axis=0) & (scale > 1e-9 * np.abs(means).max(axis=0))
    difference, weights, shrinkage = means[1] - means[0], np.zeros(X.shape[1]), 1.0
    if used.any():
        solved, shrinkage = _solve(residuals[:, used] / scale[used], difference[used] / scale[used])
        weights[used] = solved / scale[used]
    return Discriminant(weights, means.mean(axis=0), difference, shrinkage)


def _solve(residuals: Array, difference: Array) -> tuple[Array, float]:
    """The inverse of the shrunk covariance times `difference`, and the shrinkage."""
    n_rows, n_features = residuals.shape
    wide = n_features > n_rows
    gram = (residuals @ residuals.T if wide else residuals.T @ residuals) / n_rows
    variance, squares = np.trace(gram) / n_features, np.sum(gram**2)
    noise = (np.mean(np.sum(residuals**2, axis=1) ** 2) - squares) / n_rows
    spread = squares - n_features * variance**2
    shrinkage = float(max(noise / spread, _LEAST_SHRINKAGE)) if spread > max(noise, 0) else 1.0
    ridge = shrinkage * variance
    system = (1 - shrinkage) * gram + ridge * np.eye(len(gram))
    if not wide:
        return np.linalg.solve(system, difference), shrinkage
    # The Woodbury identity.
    explained = residuals.T @ np.linalg.solve(system, residuals @ difference) / n_rows
    return (difference - (1 - shrinkage) * explained) / ridge, shrinkage
