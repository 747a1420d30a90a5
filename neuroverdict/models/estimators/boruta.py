"""Boruta (Kursa and Rudnicki, 2010): keeps the features that beat shuffled copies in a forest.

The forest grows all its trees a level at a time. On a hundred subjects a tree is so small that
building it costs less than calling a library for it. Boruta needs tens of thousands of them, and
never a prediction. Each tree draws its subjects without replacement, which is faster and biases
importances less (Strobl et al., 2007).
"""

import math
from typing import Self

import numpy as np
from scipy import special, stats

from neuroverdict.base.stream import Array, Ints

_DEPTH = 5
_FEWEST_SHADOWS = 5
_FEWEST_FORESTS = 50
# Arrays of about this many entries stay in the processor's cache.
_BATCH_ENTRIES = 100_000
_DRAWN_SHARE = 0.632
"""As many as a bootstrap sample holds distinct ones."""


class Boruta:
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
        n_features = len(ranks)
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


def forest_importances(
    ranks: Ints, y: Ints, n_trees: int, depth: int, rng: np.random.Generator
) -> Array:
    """The Gini importances of a two-class random forest.

    `ranks` is (n_features, n_samples): each value's rank from 0, with equal values equal.
    """
    n_features, n_samples = ranks.shape
    tries = max(1, int(math.sqrt(n_features)))
    labelled = (ranks * 2 + y).astype(np.int32)
    batch = max(1, _BATCH_ENTRIES // (tries * n_samples))
    total = np.zeros(n_features)
    for first in range(0, n_trees, batch):
        total += _grow(labelled, y, min(batch, n_trees - first), depth, tries, rng)
    return total / (total.sum() or 1)


def _grow(
    labelled: Ints, y: Ints, n_trees: int, depth: int, tries: int, rng: np.random.Generator
) -> Array:
    n_features, n_samples = labelled.shape
    importances = np.zeros(n_features)
    # One entry for each draw of each tree, and the node that it has reached.
    drawn = math.ceil(_DRAWN_SHARE * n_samples)
    sample = rng.random((n_trees, n_samples)).argpartition(drawn - 1)[:, :drawn].ravel()
    node = np.repeat(np.arange(n_trees), drawn)
    for _ in range(depth):
        size, positive = np.bincount(node), np.bincount(node, y[sample]).astype(float)
        mixed = (positive > 0) & (positive < size)
        if not mixed.any():
            break
        active = mixed[node]
        sample, node = sample[active], (np.cumsum(mixed) - 1)[node[active]]
        size, positive = size[mixed], positive[mixed]
        tried = rng.integers(n_features, size=(tries, len(size)))
        values = labelled.take((tried * n_samples).take(node, axis=1) + sample)
        values += (node * 2 * n_samples).astype(np.int32)
        values.sort(axis=1)
        attempt, place, gain = _best_splits(values, size, positive)
        feature = tried[attempt, np.arange(len(size))]
        importances += np.bincount(feature, gain, n_features)
        cut = (values[attempt, place] >> 1) % n_samples
        node = 2 * node + (labelled.take((feature * n_samples)[node] + sample) >> 1 > cut[node])
    return importances


def _best_splits(values: Ints, size: Ints, positive: Array) -> tuple[Ints, Ints, Array]:
    """For each node: the try and the column of its best split, and the drop in Gini impurity.

    Each row of `values` is sorted by node, then by rank, and has the class in its lowest bit.
    """
    starts = np.cumsum(size) - size
    node = np.repeat(np.arange(len(size)), size)
    left = np.arange(len(node)) - starts[node] + 1
    right = size[node] - left
    # The drop is (positives on the left - those expected there)² × size / (left × right).
    expected = (np.cumsum(positive) - positive)[node] + left * (positive / size)[node]
    gains = np.cumsum(values & 1, axis=1, dtype=np.int32).astype(np.float32)
    gains -= expected.astype(np.float32)
    gains *= gains
    gains[:, :-1] *= (values[:, :-1] ^ values[:, 1:]) > 1
    gains *= np.where(right > 0, size[node] / (left * np.maximum(right, 1)), 0).astype(np.float32)
    by_try = np.maximum.reduceat(gains, starts, axis=1)
    attempt, gain = by_try.argmax(axis=0), by_try.max(axis=0)
    columns = np.arange(len(node))
    is_best = gains[attempt[node], columns] == gain[node]
    place = np.minimum.reduceat(np.where(is_best, columns, len(node)), starts)
    return attempt, place, gain
