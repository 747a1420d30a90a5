"""Minimum-redundancy, maximum-relevance selection (Peng, Long and Ding, 2005).

Mutual information is that of a Gaussian copula, -log(1 - r²)/2 over normal scores. It needs no
bins, so it holds up on a few dozen subjects, and a whole column of it is one matrix product.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy import special, stats

from neuroverdict.base.stream import Array, Ints, Mask

_CANDIDATES = 1000


def normal_scores(X: Array) -> Array:
    """Replace each column's values with the normal quantiles of their ranks."""
    scores: Array = special.ndtri(stats.rankdata(X, axis=0) / (len(X) + 1))
    return scores


def mrmr_order(scores: Array, y: Ints) -> Iterator[int]:
    """Yield columns of normal `scores`, best first, from among the 1,000 most relevant."""
    columns = unit_columns(scores)
    relevance = _information(unit_columns(y[:, None].astype(float))[:, 0] @ columns)
    candidates = np.argsort(-relevance, kind="stable")[:_CANDIDATES]
    columns, relevance = columns[:, candidates], relevance[candidates]
    redundancy = np.zeros(len(candidates))
    for picked in range(len(candidates)):
        best = int(np.argmax(relevance - redundancy / max(picked, 1)))
        yield int(candidates[best])
        relevance[best] = -np.inf
        redundancy += _information(columns[:, best] @ columns)


def stable_selection(X: Array, y: Ints, folds: Sequence[Mask], count: int) -> Ints:
    """Lengthen every fold's list by `count` at a time, until `count` features are in all of them.

    Of those in the most lists, the ones that stand highest are taken.
    """
    scores = normal_scores(X)
    orders = [mrmr_order(scores[~tested], y[~tested]) for tested in folds]
    lists: Counter[int] = Counter()
    ranks: Counter[int] = Counter()
    for first in range(0, min(_CANDIDATES, X.shape[1]), count):
        for order in orders:
            for rank, feature in enumerate(islice(order, count), first):
                lists[feature] += 1
                ranks[feature] += rank
        if sum(n == len(orders) for n in lists.values()) >= count:
            break
    return np.array(sorted(lists, key=lambda f: (-lists[f], ranks[f], f))[:count])


def unit_columns(X: Array) -> Array:
    """Centred and of unit length, so that products are correlations. Constants become zero."""
    centred = X - X.mean(axis=0)
    norms = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    unit: Array = centred / np.where(np.ptp(X, axis=0) > 0, norms, np.inf)
    return unit


def _information(correlation: Array) -> Array:
    information: Array = -np.log1p(-np.minimum(correlation**2, 1 - 1e-6)) / 2
    return information
