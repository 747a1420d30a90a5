"""Feature selection by minimum redundancy and maximum relevance (mRMR), and by correlation (CFS).

mRMR follows Peng, Long and Ding (2005). Its mutual information is that of a Gaussian copula,
-log(1 - r²)/2 over normal scores. It needs no bins, so it holds up on a few dozen subjects, and a
whole column of it is one matrix product.

CFS follows Hall (1999), with a best-first search in both directions.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

import numpy as np
from scipy import special, stats

from neuroverdict.base.stream import Array, Ints, Mask

_CANDIDATES = 1000
_PATIENCE = 5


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


def select_cfs(X: Array, y: Ints) -> Ints:
    """The subset of highest merit: Σ|r(feature, class)| / sqrt(Σ|r(feature, feature)|).

    Each step adds or removes one feature of the best subset not yet expanded. The search ends
    after five expansions in a row that find nothing better.
    """
    columns = unit_columns(X)
    with_class = np.abs(unit_columns(y[:, None].astype(float))[:, 0] @ columns)
    between = np.abs(columns.T @ columns)
    np.fill_diagonal(between, 1)

    @cache
    def merit(subset: tuple[int, ...]) -> float:
        rows = list(subset)
        return float(with_class[rows].sum() / np.sqrt(between[np.ix_(rows, rows)].sum()))

    best: tuple[int, ...] = (int(with_class.argmax()),)
    frontier: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    seen: set[tuple[int, ...]] = {()}
    stale = 0
    while frontier and stale < _PATIENCE:
        _, subset = heapq.heappop(frontier)
        stale += 1
        for feature in range(X.shape[1]):
            neighbour = tuple(sorted(set(subset) ^ {feature}))
            if neighbour not in seen:
                seen.add(neighbour)
                heapq.heappush(frontier, (-merit(neighbour), neighbour))
                if merit(neighbour) > merit(best) + 1e-9:
                    best, stale = neighbour, 0
    return np.array(best)
