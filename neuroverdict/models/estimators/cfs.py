"""Correlation-based feature selection (Hall, 1999), by a best-first search in both directions."""

import heapq
from functools import cache

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.mrmr import unit_columns

_PATIENCE = 5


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
