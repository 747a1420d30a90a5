"""Functions of symmetric positive-definite matrices, in batches."""

import numpy as np

from neuroverdict.base.stream import Array


def logarithms(matrices: Array) -> Array:
    """The logarithm of each of (..., n, n)."""
    values, vectors = np.linalg.eigh(matrices)
    # With next to no shrinkage, rounding can leave an eigenvalue just below zero.
    logs: Array = (vectors * np.log(np.abs(values))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return logs
