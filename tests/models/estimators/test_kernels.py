"""Kernel PLS, against scikit-learn's PLS."""

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics.pairwise import rbf_kernel

from neuroverdict.models.estimators.kernels import fit_kernel_pls
from tests.models.estimators.support import planted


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
