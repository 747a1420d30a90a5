"""The Gini importances of a two-class random forest, with all trees grown a level at a time.

On a hundred subjects a tree is so small that building it costs less than calling a library for
it. Boruta needs tens of thousands of them, and never a prediction. Each tree draws its
subjects without replacement, which is faster and biases importances less (Strobl et al., 2007).
"""

import math

import numpy as np

from neuroverdict.base.stream import Array, Ints

# Arrays of about this many entries stay in the processor's cache.
_BATCH_ENTRIES = 100_000
_DRAWN_SHARE = 0.632
"""As many as a bootstrap sample holds distinct ones."""


def forest_importances(
    ranks: Ints, y: Ints, n_trees: int, depth: int, rng: np.random.Generator
) -> Array:
    """`ranks` is (n_features, n_samples): each value's rank from 0, with equal values equal."""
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
