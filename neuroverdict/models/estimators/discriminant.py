"""Linear discriminant analysis with equal priors and Ledoit-Wolf shrinkage.

scikit-learn's version builds the covariance of all features, which a dense cap makes too large,
and it takes no missing values. This one works in the smaller of the two dimensions.
"""

from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints

_LEAST_SHRINKAGE = 0.01
"""Keeps a covariance invertible when the estimate is zero, as it is for two rows."""


class Discriminant(NamedTuple):
    """A row's score is the sum of `(row - centre) * weights`, and is 0 between the classes.

    Its unit is the standard deviation of the training rows' scores within a class.
    """

    weights: Array
    centre: Array


def class_residuals(X: Array, y: Ints) -> tuple[Array, Array]:
    """The two class means, and each row's departure from its own. Missing values depart by 0.

    Where one class has no value, it takes the other's mean, so the feature tells nothing.
    """
    known = np.isfinite(X)
    counts = np.array([known[y == side].sum(axis=0) for side in (0, 1)])
    sums = np.array([X[y == side].sum(axis=0, where=known[y == side]) for side in (0, 1)])
    means = sums / np.maximum(counts, 1)
    means = np.where(counts > 0, means, means[::-1])
    return means, np.where(known, X - means[y], 0)


def fit_discriminant(X: Array, y: Ints) -> Discriminant:
    """Fit on (n_rows, n_features) or (n_rows, n_channels, n_times), all in one unit.

    Few rows cannot give the covariance of every channel at every time, but they do give one over
    channels and one over times. Noise is only roughly the product of the two, so the rows are
    whitened halfway by each, and the shrunk covariance of the result does the rest.
    """
    means, residuals = class_residuals(X, y)
    scale = residuals.std()
    if scale <= 1e-9 * np.abs(means).max():
        return Discriminant(np.zeros(X.shape[1:]), means.mean(axis=0))
    rows, difference = residuals / scale, means[1] - means[0]
    if X.ndim == 3:
        spatial = _half_whitener(rows.swapaxes(1, 2).reshape(-1, X.shape[1]))
        temporal = _half_whitener(rows.reshape(-1, X.shape[2]))
        whitened = (spatial @ rows @ temporal).reshape(len(X), -1)
        solved = _solve(whitened, (spatial @ difference @ temporal).ravel())
        weights = spatial @ solved.reshape(difference.shape) @ temporal
    else:
        weights = _solve(rows, difference)
    spread = np.std(residuals.reshape(len(X), -1) @ weights.ravel())
    return Discriminant(weights / (spread or np.inf), means.mean(axis=0))


def _shrunk_gram(rows: Array) -> tuple[Array, float, float]:
    """The Ledoit-Wolf covariance of centred rows, its shrinkage, and what it adds to the diagonal.

    With more columns than rows, the rows' Gram matrix stands in for the covariance.
    """
    n_rows, n_columns = rows.shape
    gram = (rows @ rows.T if n_columns > n_rows else rows.T @ rows) / n_rows
    variance, squares = np.trace(gram) / n_columns, np.sum(gram**2)
    noise = (np.mean(np.sum(rows**2, axis=1) ** 2) - squares) / n_rows
    spread = squares - n_columns * variance**2
    shrinkage = float(max(noise / spread, _LEAST_SHRINKAGE)) if spread > max(noise, 0) else 1.0
    ridge = float(shrinkage * variance)
    return (1 - shrinkage) * gram + ridge * np.eye(len(gram)), shrinkage, ridge


def _half_whitener(rows: Array) -> Array:
    """The shrunk covariance to the power of -1/4, up to a factor."""
    _, shrinkage, ridge = _shrunk_gram(rows)
    values, vectors = np.linalg.eigh((1 - shrinkage) * rows.T @ rows / len(rows))
    whitener: Array = (vectors * (values + ridge) ** -0.25) @ vectors.T
    return whitener


def _solve(rows: Array, difference: Array) -> Array:
    """The inverse of the rows' shrunk covariance, times `difference`."""
    system, shrinkage, ridge = _shrunk_gram(rows)
    if len(system) == len(difference):
        return np.linalg.solve(system, difference)
    # The Woodbury identity.
    explained = rows.T @ np.linalg.solve(system, rows @ difference) / len(rows)
    solved: Array = (difference - (1 - shrinkage) * explained) / ridge
    return solved
