"""Votes and the search over them, against scikit-learn."""

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier

from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.estimators.neighbours import (
    NeighbourSearch,
    nearest_by_class,
    vote_margins,
)
from tests.models.estimators.support import planted


@pytest.mark.parametrize("k", range(1, 8))
def test_vote_margins_vote_as_scikit_learn_and_the_nearest_breaks_a_tie(k):
    (X, y), (new, _) = planted(30, 4, shift=0.5), planted(200, 4, shift=0.5, seed=1)
    distances = ((X[:, None] - new) ** 2).sum(axis=2)
    share = KNeighborsClassifier(k).fit(X, y).predict_proba(new)[:, 1]
    expected = np.where(share == 0.5, y[distances.argmin(axis=0)], share > 0.5)
    np.testing.assert_array_equal(vote_margins(nearest_by_class(distances, y, k), k) > 0, expected)


@pytest.mark.parametrize("rows_each", [1, 2])
def test_the_search_rates_a_box_as_leaving_out_one_subject_does(rows_each):
    X, _ = planted(24, 6 * 9, 20, 0.7)
    y, groups = (np.arange(24) % 4 == 1).astype(int), np.arange(24) // rows_each
    maps, ks = X.reshape(24, 6, 9), [1, 3, 7]
    search = NeighbourSearch(y, groups, ks, [slice(0, 2), slice(1, 5)], [slice(2, 6), slice(0, 9)])
    for (k, band, window), merit in np.ndenumerate(search.rate_boxes(maps)[0]):
        box = maps[:, search.bands[band], search.windows[window]].reshape(24, -1)
        said = cross_val_predict(
            KNeighborsClassifier(ks[k]), box, y, groups=groups, cv=GroupKFold(24 // rows_each)
        )
        assert merit == pytest.approx(balanced_accuracy_score(y, said), abs=1e-3)


@pytest.mark.parametrize("n_folds", [2, 3, 7])
def test_the_search_without_a_fold_is_that_of_the_other_subjects_alone(n_folds):
    maps = planted(46, 6 * 9, 20, 0.7)[0].reshape(46, 6, 9)
    groups = np.arange(46) // 2
    y, cells = (groups % 4 == 1).astype(int), ([1, 2, 3], [slice(0, 2)], [slice(2, 6), slice(0, 9)])
    search = NeighbourSearch(y, groups, *cells, subject_folds(y, groups, n_folds, 0))
    alone = [
        NeighbourSearch(y[kept], groups[kept], *cells).rate_boxes(maps[kept])[0]
        for kept in search.fits
    ]
    assert len(alone) == 1 + n_folds
    np.testing.assert_allclose(search.rate_boxes(maps), alone, atol=1e-6)
