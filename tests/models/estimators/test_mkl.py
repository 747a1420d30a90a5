"""Multiple kernel learning, against scikit-learn's SVC."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_predict
from sklearn.svm import SVC

from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.estimators.kernels import group_kernels
from neuroverdict.models.estimators.mkl import fit_mkl, left_out_margins
from tests.models.estimators.support import planted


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
