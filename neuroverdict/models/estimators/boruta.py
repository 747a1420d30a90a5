"""Boruta (Kursa and Rudnicki, 2010): keeps the features that beat shuffled copies in a forest."""

import math
from typing import Self

import numpy as np
from scipy import special, stats
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin

from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.estimators.forest import forest_importances

_DEPTH = 5
_FEWEST_SHADOWS = 5
_FEWEST_FORESTS = 50


class Boruta(SelectorMixin, BaseEstimator):
    """After `fit`, `support_` marks the confirmed features and `ranking_` lists all, best first.

    A feature scores a hit in each forest where it beats every shadow. Binomial tests, corrected
    for the number of features, confirm or reject it. One that is left open is dropped, so the
    search ends once the rest of `max_forests` are expected to confirm less than one more feature.
    """

    def __init__(self, max_forests: int = 500, alpha: float = 0.05, seed: int = 0) -> None:
        self.max_forests = max_forests
        self.alpha = alpha
        self.seed = seed

    def fit(self, X: Array, y: Ints) -> Self:
        """Test each column of `X` against the classes `y`, which are 0 and 1."""
        rng = np.random.default_rng(self.seed)
        ranks = stats.rankdata(X.T, "min", axis=1).astype(np.int32) - 1
        self.n_features_in_ = n_features = len(ranks)
        hits, lead = np.zeros(n_features, int), np.zeros(n_features)
        confirmed, rejected = np.zeros((2, n_features), bool)
        level = self.alpha / n_features
        for forests in range(1, self.max_forests + 1):
            alive = np.flatnonzero(~rejected)
            shadows = rng.permuted(
                ranks[np.resize(alive, max(len(alive), _FEWEST_SHADOWS))], axis=1
            )
            both = np.vstack((ranks[alive], shadows))
            # Enough trees for each feature to be tried about a hundred times.
            n_trees = max(50, round(100 * math.sqrt(len(both)) / _DEPTH))
            importance = forest_importances(both, y, n_trees, _DEPTH, rng)
            real, bar = importance[: len(alive)], importance[len(alive) :].max()
            hits[alive] += real > bar
            lead[alive] += real / (bar or 1)
            at_most = special.bdtr(np.arange(forests + 1), forests, 0.5)
            confirmed |= ~rejected & (at_most[forests - hits] < level)
            rejected |= ~confirmed & (at_most[hits] < level)
            undecided = hits[~confirmed & ~rejected]
            if not len(undecided) or (
                forests >= _FEWEST_FORESTS and self._still_to_confirm(undecided, forests, level) < 1
            ):
                break
        self.support_ = confirmed
        self.ranking_ = np.lexsort((-lead, ~self.support_))
        return self

    def _still_to_confirm(self, hits: Ints, forests: int, level: float) -> float:
        """How many features with these `hits` will pass by the last forest, on average.

        Their further hits are beta-binomial, which is taken as normal.
        """
        rate, left = (hits + 1) / (forests + 2), self.max_forests - forests
        needed = (self.max_forests - special.ndtri(level) * math.sqrt(self.max_forests)) / 2
        variance = left * rate * (1 - rate) * (forests + 2 + left) / (forests + 3)
        return float(special.ndtr((hits + left * rate - needed) / np.sqrt(variance + 1e-9)).sum())

    def _get_support_mask(self) -> Mask:
        support: Mask = self.support_
        return support
