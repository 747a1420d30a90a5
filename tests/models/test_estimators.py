from itertools import combinations, islice

import numpy as np
import pytest
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import mutual_info_regression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from neuroverdict.models.estimators import feature_selection
from neuroverdict.models.estimators.boruta import Boruta, forest_importances
from neuroverdict.models.estimators.feature_selection import select_cfs
from neuroverdict.models.estimators.kernels import fit_kernel_pls, group_kernels
from neuroverdict.models.estimators.mkl import fit_mkl, left_out_margins
from neuroverdict.models.estimators.neighbours import (
    NeighbourSearch,
    nearest_by_class,
    vote_margins,
)
from neuroverdict.models.folds import subject_folds
from neuroverdict.training.evaluation.metrics import auc


def planted(n=100, width=20, informative=3, shift=1.5, seed=0):
    y = np.arange(n) % 2
    X = np.random.default_rng(seed).normal(size=(n, width))
    X[:, :informative] += shift * y[:, None]
    return X, y


@pytest.mark.parametrize("components", [1, 2, 5])
def test_kernel_pls_with_a_linear_kernel_equals_scikit_learns_pls(components):
    (X, y), (new, _) = planted(), planted(seed=1)
    expected = PLSRegression(components, scale=False).fit(X + 3, y).predict(new)
    got = fit_kernel_pls(X + 3, y * 1.0, components, "linear").predict(new)
    np.testing.assert_allclose(got, expected, atol=1e-9)


def test_gaussian_kernel_pls_equals_pls_in_the_kernels_feature_space():
    X, y = planted(60, 4)
    values, vectors = np.linalg.eigh(rbf_kernel(X, gamma=1 / (2 * 1.5**2)))
    space = vectors * np.sqrt(values)
    expected = PLSRegression(3, scale=False).fit(space[:40], y[:40]).predict(space[40:])
    got = fit_kernel_pls(X[:40], y[:40] * 1.0, 3, "rbf", 1.5).predict(X[40:])
    np.testing.assert_allclose(got, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "theirs"),
    [
        ("linear", {"kernel": "linear"}),
        ("polynomial", {"kernel": "poly", "degree": 2, "gamma": 1, "coef0": 1}),
        ("rbf", {"gamma": 1 / 18}),
    ],
)
def test_mkl_with_one_kernel_equals_svc(kernel, theirs):
    (X, y), (new, _) = planted(), planted(seed=1)
    got = fit_mkl(X, y, np.zeros(X.shape[1], int), 1.5, kernel, 3.0).decision_function(new)
    np.testing.assert_allclose(
        got, SVC(C=1.5, **theirs).fit(X, y).decision_function(new), atol=1e-6
    )


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_mkl_gives_a_noise_kernel_the_lowest_weight(kernel):
    X, y = planted(200, 9, informative=6, shift=1)
    weights = fit_mkl(X, y, np.repeat([0, 1, 2], 3), 1, kernel, 3.0).weights
    assert weights.argmin() == 2
    assert np.linalg.norm(weights) == pytest.approx(1)


@pytest.mark.parametrize("n_rows", [16, 100])
@pytest.mark.parametrize("kernel", ["linear", "polynomial", "rbf"])
def test_the_machines_of_a_search_score_as_svc_does_on_each_fold(kernel, n_rows):
    X, y = planted(n_rows, 4, shift=0.8)
    kernels, Cs = group_kernels(X, X, np.zeros(4, int), kernel, 2.0), [0.001, 0.5, 10]
    folds = subject_folds(y, np.arange(n_rows), 4, 0)
    splits = [(np.flatnonzero(~fold), np.flatnonzero(fold)) for fold in folds]
    for C, margins in zip(Cs, left_out_margins(kernels, y, folds, Cs), strict=True):
        svm = SVC(C=C, kernel="precomputed")
        scores = cross_val_predict(svm, kernels[0], y, cv=splits, method="decision_function")
        np.testing.assert_allclose(margins, scores * (2 * y - 1), atol=5e-3)


def test_the_machines_of_a_search_learn_their_kernel_weights_as_a_single_fit_does():
    (X, y), groups = planted(40, 9, informative=6, shift=1), np.repeat([0, 1, 2], 3)
    folds = subject_folds(y, np.arange(40), 4, 0)
    (margins,) = left_out_margins(group_kernels(X, X, groups, "rbf", 2.0), y, folds, [1])
    for fold in folds:
        scores = fit_mkl(X[~fold], y[~fold], groups, 1, "rbf", 2.0).decision_function(X[fold])
        np.testing.assert_allclose(margins[fold], scores * (2 * y[fold] - 1), atol=0.05)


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


def test_mrmr_passes_over_a_copy_of_what_it_has():
    X, y = planted(300, 50, 2, 2.0)
    X[:, 2] = np.exp(X[:, 0])
    first, second = islice(feature_selection.mrmr_order(feature_selection.normal_scores(X), y), 2)
    assert sorted((first % 2, second % 2)) == [0, 1]
    assert max(first, second) <= 2


def test_the_copula_information_matches_a_nearest_neighbour_estimate():
    a, b = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 5000).T
    columns = feature_selection.unit_columns(feature_selection.normal_scores(np.c_[np.exp(a), b]))
    theirs = mutual_info_regression(np.exp(a)[:, None], b, random_state=0)[0]
    assert feature_selection._information(columns[:, 0] @ columns[:, 1]) == pytest.approx(
        theirs, abs=0.03
    )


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


def test_folds_keep_subjects_whole_and_classes_even():
    groups = np.repeat(np.arange(30), 3)
    y = (groups < 10).astype(int)
    folds = subject_folds(y, groups, 5, seed=3)
    assert (np.sum(folds, axis=0) == 1).all()
    assert all(not set(groups[fold]) & set(groups[~fold]) for fold in folds)
    assert [(fold.sum(), y[fold].sum()) for fold in folds] == [(18, 6)] * 5


def test_auc_equals_scikit_learns_with_ties():
    X, y = planted(51)
    assert auc(y, X[:, 0].round()) == pytest.approx(roc_auc_score(y, X[:, 0].round()))
