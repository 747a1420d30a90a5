"""Covariances of a response with the two class means, as tangent vectors (Congedo et al., 2013).

They tell how closely a response follows each class's waveform relative to its own size, so one
large or noisy response does not outweigh the rest. pyriemann's `ERPCovariances`,
`XdawnCovariances` and `TangentSpace` give the same vectors, but take too long to import and to call
in a live run.
"""

from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.tangent_space import logarithms

_SHRINKAGE = 0.001
_FLOOR = 1e-6
"""Keeps sphering finite where the rank is short, as under an average reference."""


class ErpCovariances(NamedTuple):
    """The fitted map from responses to tangent vectors."""

    filters: Array
    """(n_components, n_channels): the spatial filters to which the channels are reduced."""
    prototypes: Array
    """(n_prototypes, n_times): components of both class means."""
    whitener: Array
    """The inverse square root of the training rows' log-Euclidean mean covariance."""

    def covariances(self, X: Array) -> Array:
        """The shrunk covariance of the prototypes and each of (n_rows, n_channels, n_times)."""
        size = len(self.prototypes) + len(self.filters)
        stacked = np.empty((len(X), size, X.shape[2]))
        stacked[:, : len(self.prototypes)] = self.prototypes
        stacked[:, len(self.prototypes) :] = self.filters @ X
        products = stacked @ stacked.swapaxes(1, 2)
        ridge = _SHRINKAGE * products.trace(axis1=1, axis2=2) / size + 1e-100
        shrunk: Array = products + ridge[:, None, None] * np.eye(size)
        return shrunk

    def transform(self, X: Array) -> Array:
        """Each row's whole matrix logarithm, flattened, which has the tangent space's distances."""
        return logarithms(self.whitener @ self.covariances(X) @ self.whitener).reshape(len(X), -1)


def fit_erp_covariances(
    X: Array, y: Ints, n_components: int, xdawn: bool = False
) -> ErpCovariances:
    """Fit on (n_rows, n_channels, n_times) without missing values."""
    samples = X.swapaxes(1, 2).reshape(-1, X.shape[1])
    variances, components = np.linalg.eigh(samples.T @ samples)
    means = [X[y == side].mean(axis=0) for side in (0, 1)]
    if xdawn:
        # Rivet et al. (2009): the directions in which a class's mean is most of the signal.
        sphering = components.T / np.sqrt(variances + _FLOOR * variances.mean() + 1e-100)[:, None]
        each = [np.linalg.svd(sphering @ mean)[0][:, :n_components].T @ sphering for mean in means]
        filters = np.vstack(each)
    else:
        filters = components[:, -n_components:].T
        each = [filters, filters]
    prototypes = np.vstack([own @ mean for own, mean in zip(each, means, strict=True)])
    unwhitened = ErpCovariances(filters, prototypes, np.eye(len(prototypes) + len(filters)))
    values, vectors = np.linalg.eigh(logarithms(unwhitened.covariances(X)).mean(axis=0))
    return unwhitened._replace(whitener=(vectors * np.exp(-values / 2)) @ vectors.T)
