"""Notices another lab by a ridge Mahalanobis distance from the cohort's features.

Another amplifier, reference or cap moves many features a little, in a combination that none of the
cohort's own people show. Judging each feature alone misses that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.linear import standardisation
from neuroverdict.models.method import Fitted

FEWEST_FEATURES = 10
"""With fewer, the most distant people are merely the clearest cases."""
_RIDGE = 0.1
"""As a share of the mean variance along the cohort's principal components."""
_MOST_COMPONENTS = 32
_FOLDS = 10
_FLAGGED_AT_HOME = 0.05
_LEAST_LIMIT = 1.4
"""Times the median, so that a very uniform cohort flags nobody who is much like the rest."""


@runtime_checkable
class Embeds(Protocol):
    """A method whose features are better compared in another space."""

    def embedding(self, fitted: Fitted) -> Callable[[Array], Array]:
        """The function from rows of the wanted features to points in that space."""
        ...


@dataclass(frozen=True)
class DistanceCheck:
    """The cohort's principal components, and how far its left-out subjects lay from them."""

    mean: Array
    scale: Array
    components: Array
    """(n_components, n_features), each scaled by how much of a step along it is forgiven."""
    levels: Ints
    limits: Array
    """Of the squared distance, at each of the `levels` of evidence."""

    def is_far(self, count: int, point: Array) -> bool:
        """Whether a person is beyond the limit, after `count` segments."""
        limit = np.interp(np.log(count), np.log(self.levels), self.limits)
        z = np.nan_to_num((point - self.mean) / self.scale)
        return bool(_squared_distances(z, self.components) > limit)


def fit_distance_check(levels: Ints, points: Array, groups: Ints) -> DistanceCheck:
    """From (n_cases, n_levels, n_features), and each case's subject. NaN stands at the mean."""
    mean, scale = standardisation(points[:, -1])
    z = np.nan_to_num((points - mean) / scale)
    folds = np.unique(groups, return_inverse=True)[1] % _FOLDS
    left_out = np.empty(z.shape[:2])
    for fold in np.unique(folds):
        others = z[folds != fold, -1]
        centre = others.mean(axis=0)
        left_out[folds == fold] = _squared_distances(
            z[folds == fold] - centre, _components(others - centre)
        )
    limits = np.quantile(left_out, 1 - _FLAGGED_AT_HOME, axis=0, method="weibull")
    limits = np.maximum(limits, _LEAST_LIMIT * np.median(left_out, axis=0))
    return DistanceCheck(mean, scale, _components(z[:, -1]), levels, limits)


def _components(centred: Array) -> Array:
    """By Woodbury's identity, from the Gram matrix, as there are fewer subjects than features."""
    values, vectors = np.linalg.eigh(centred @ centred.T)
    ridge = _RIDGE * values.sum() / min(centred.shape) + 1e-12
    leading = np.s_[-min(_MOST_COMPONENTS, *centred.shape) :]
    components: Array = (vectors[:, leading] / np.sqrt(values[leading] + ridge)).T @ centred
    return components


def _squared_distances(z: Array, components: Array) -> Array:
    """The Mahalanobis distance under the ridge covariance, times the ridge."""
    distances: Array = np.square(z).sum(axis=-1) - np.square(z @ components.T).sum(axis=-1)
    return distances
