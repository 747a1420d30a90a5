"""Boruta and its forest, against scikit-learn and planted features."""

import numpy as np
from scipy import stats
from sklearn.ensemble import RandomForestClassifier

from neuroverdict.models.estimators.boruta import Boruta, forest_importances
from tests.models.estimators.support import planted


def test_forest_importances_match_scikit_learns_also_with_ties():
    X, y = planted(108, 40, 4, 1.0)
    X[:, 2:6] = X[:, 2:6].round()
    X[:, 6] = 1
    ranks = stats.rankdata(X.T, "min", axis=1).astype(int) - 1
    got = forest_importances(ranks, y, 3000, 5, np.random.default_rng(0))
    theirs = RandomForestClassifier(1000, max_depth=5, random_state=0).fit(X, y)
    np.testing.assert_allclose(got, theirs.feature_importances_, atol=0.004, rtol=0.12)
    assert got[6] == 0


def test_boruta_keeps_planted_features_and_drops_noise():
    X, y = planted(108, 726, 8, 1.3)
    boruta = Boruta().fit(X, y)
    assert boruta.support_[:8].all()
    assert boruta.support_[8:].sum() <= 7
    assert set(boruta.ranking_[:8]) == set(range(8))
