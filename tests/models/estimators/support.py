"""Made-up features for the tests of the estimators."""

import numpy as np


def planted(n=100, width=20, informative=3, shift=1.5, seed=0):
    y = np.arange(n) % 2
    X = np.random.default_rng(seed).normal(size=(n, width))
    X[:, :informative] += shift * y[:, None]
    return X, y
