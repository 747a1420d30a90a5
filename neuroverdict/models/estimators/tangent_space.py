"""Logistic regression on covariance matrices in their Riemannian tangent space.

A row of features holds the upper triangle of one matrix for each band, with log variances on the
diagonal and correlations above it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.estimators.linear import fit_logistic

_BLOCK_FEATURES = 2**18


def logarithms(matrices: Array) -> Array:
    """The logarithm of each of (..., n, n)."""
    values, vectors = np.linalg.eigh(matrices)
    # With next to no shrinkage, rounding can leave an eigenvalue just below zero.
    logs: Array = (vectors * np.log(np.abs(values))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return logs


class Triangle(NamedTuple):
    """Indexes between a flattened symmetric matrix and its upper triangle, taken row by row."""

    packed: Ints
    """For each entry of the triangle, its place in the matrix."""
    square: Ints
    """(n, n): for each entry of the matrix, its place in the triangle."""
    diagonal: Ints
    """The places of the diagonal in the triangle."""


@lru_cache(maxsize=8)
def triangle(n: int) -> Triangle:
    """The indexes for a matrix of n by n."""
    rows, columns = np.triu_indices(n)
    square = np.empty((n, n), np.intp)
    square[rows, columns] = square[columns, rows] = np.arange(len(rows))
    return Triangle(rows * n + columns, square, square.diagonal().copy())


def _correlations(rows: Array, n_channels: int) -> tuple[Array, Array]:
    """The matrices of some rows of features, and each channel's standard deviation in them."""
    indexes = triangle(n_channels)
    triangles = np.asarray(rows, float).reshape(len(rows), -1, len(indexes.packed))
    deviations = np.exp(triangles.take(indexes.diagonal, axis=2) / 2)
    matrices = triangles.take(indexes.square, axis=2)
    matrices.reshape(*deviations.shape[:2], -1)[..., :: n_channels + 1] = 1
    return matrices, deviations


def covariances(rows: Array, n_channels: int) -> Array:
    """(n_rows, n_bands, n_channels, n_channels), from rows of features."""
    matrices, deviations = _correlations(rows, n_channels)
    matrices *= deviations[:, :, None]
    matrices *= deviations[..., None]
    return matrices


def _block_size(rows: Array) -> int:
    """A few rows are taken at a time, so that a dense cap's matrices are never all in memory."""
    return max(1, _BLOCK_FEATURES // int(rows.shape[1]))


def _covariance_blocks(rows: Array, n_channels: int, kept: Mask | None = None) -> Iterator[Array]:
    size = _block_size(rows)
    chosen = np.arange(len(rows)) if kept is None else np.flatnonzero(kept)
    for at in range(0, len(chosen), size):
        yield covariances(rows[chosen[at : at + size]], n_channels)


def fit_tangent_logistic(
    rows: Array, y: Ints, subsets: Sequence[Mask], n_channels: int, rank: int, C: float
) -> list[dict[str, Array]]:
    """One fit on each subset of the rows, as its `weights`, `intercept` and `whiteners`.

    The whiteners, (n_bands, rank, n_channels), project onto the leading principal components and
    then apply the inverse square root of the log-Euclidean mean.
    """
    if rank < n_channels:
        return [_fit_projected(rows, y, kept, n_channels, rank, C) for kept in subsets]
    # Without a projection, a row's logarithm is the same in every fit.
    logs = np.concatenate([logarithms(block) for block in _covariance_blocks(rows, n_channels)])
    fits = []
    for kept in subsets:
        matrices = _covariance_blocks(rows, n_channels, kept)
        fits.append(_fit(matrices, logs.mean(axis=0, where=kept[:, None, None, None]), y[kept], C))
    return fits


def _fit(blocks: Iterable[Array], mean_log: Array, y: Ints, C: float) -> dict[str, Array]:
    values, vectors = np.linalg.eigh(mean_log)
    whiteners = (vectors * np.exp(-values / 2)[:, None]) @ vectors.swapaxes(1, 2)
    X = np.vstack([tangent_vectors(matrices, whiteners) for matrices in blocks])
    return fit_logistic(X, y, C) | {"whiteners": whiteners}


def _fit_projected(
    rows: Array, y: Ints, kept: Mask, n_channels: int, rank: int, C: float
) -> dict[str, Array]:
    # Each covariance counts by its shape alone, so that no loud subject chooses for the rest.
    total = sum(
        np.einsum("rbij,rb->bij", matrices, 1 / np.trace(matrices, axis1=2, axis2=3))
        for matrices in _covariance_blocks(rows, n_channels, kept)
    )
    projections = np.linalg.eigh(total)[1].swapaxes(1, 2)[:, -rank:].copy()
    reduced = [projections @ m @ projections.mT for m in _covariance_blocks(rows, n_channels, kept)]
    mean_log = sum(logarithms(matrices).sum(axis=0) for matrices in reduced) / kept.sum()
    arrays = _fit(reduced, mean_log, y[kept], C)
    return arrays | {"whiteners": arrays["whiteners"] @ projections}


def tangent_scorer(arrays: Mapping[str, Array]) -> Callable[[Array], Array]:
    """The function from rows to log-odds, from the arrays of one fit."""
    whiteners, intercept = arrays["whiteners"], arrays["intercept"]
    weights = weight_matrices(arrays)
    n = whiteners.shape[2]

    def score_block(rows: Array) -> Array:
        matrices, deviations = _correlations(rows, n)
        scaled = whiteners * deviations[:, :, None]
        # The weights' inner product with the logarithm, without forming the logarithm.
        values, vectors = np.linalg.eigh(scaled @ matrices @ scaled.mT)
        terms = weights @ vectors * vectors * np.log(np.abs(values))[:, :, None]
        scores: Array = terms.reshape(len(matrices), -1).sum(axis=1) + intercept
        return scores

    def score(rows: Array) -> Array:
        size = _block_size(rows)
        starts = range(0, len(rows), size)
        return np.concatenate([score_block(rows[at : at + size]) for at in starts])

    return score


def tangent_vectors(matrices: Array, whiteners: Array) -> Array:
    """pyriemann's tangent map, with the reference already inverted and all bands in one batch."""
    logs = logarithms(whiteners @ matrices @ whiteners.swapaxes(-1, -2))
    n = logs.shape[-1]
    logs *= np.where(np.eye(n), 1, 2**0.5)
    return logs.reshape(-1, n * n).take(triangle(n).packed, axis=1).reshape(len(matrices), -1)


def weight_matrices(arrays: Mapping[str, Array]) -> Array:
    """(n_bands, rank, rank): the weights of the entries of each whitened covariance's logarithm."""
    n_bands, rank, _ = arrays["whiteners"].shape
    weights = arrays["weights"].reshape(n_bands, rank * (rank + 1) // 2)
    matrices: Array = weights[:, triangle(rank).square] * np.where(np.eye(rank), 1, 0.5**0.5)
    return matrices
