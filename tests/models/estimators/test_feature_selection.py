"""mRMR and CFS, against planted features and an exhaustive search."""

from itertools import combinations, islice

import numpy as np
import pytest
from sklearn.feature_selection import mutual_info_classif

from neuroverdict.models.estimators import feature_selection
from neuroverdict.models.estimators.feature_selection import select_cfs
from neuroverdict.models.estimators.folds import subject_folds
from tests.models.estimators.support import planted


def test_mrmr_passes_over_a_copy_of_what_it_has():
    X, y = planted(300, 50, 2, 2.0)
    X[:, 2] = np.exp(X[:, 0])
    first, second = islice(feature_selection.mrmr_order(feature_selection.normal_scores(X), y), 2)
    assert sorted((first % 2, second % 2)) == [0, 1]
    assert max(first, second) <= 2


@pytest.mark.parametrize("seed", range(3))
def test_mrmr_ranks_as_a_nearest_neighbour_estimate_does_whatever_a_features_scale(seed):
    X, y = planted(3000, 3, informative=0, seed=seed)
    X += np.roll([0.3, 0.9, 1.6], seed) * y[:, None]
    theirs = mutual_info_classif(X, y, random_state=0)
    scores = feature_selection.normal_scores(np.exp(5 * X))
    assert list(feature_selection.mrmr_order(scores, y)) == list(np.argsort(-theirs))


def test_stable_selection_finds_planted_features_among_thousands():
    X, y = planted(120, 3000, 8, 1.3)
    chosen = feature_selection.stable_selection(X, y, subject_folds(y, np.arange(120), 10, 0), 8)
    assert len(chosen) == 8
    assert np.sum(chosen < 8) >= 6


@pytest.mark.parametrize("seed", range(3))
def test_cfs_finds_the_subset_that_an_exhaustive_search_does(seed):
    X, y = planted(80, 8, 4, 0.9, seed)
    r = np.abs(np.corrcoef(np.c_[X, y].T))

    def merit(subset):
        k, pairs = len(subset), [r[a, b] for a, b in combinations(subset, 2)] or [0]
        return k * r[list(subset), -1].mean() / np.sqrt(k + k * (k - 1) * np.mean(pairs))

    best = max((s for k in range(1, 9) for s in combinations(range(8), k)), key=merit)
    assert tuple(select_cfs(X, y)) == best
