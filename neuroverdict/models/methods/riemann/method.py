"""Band covariances in the Riemannian tangent space, with logistic regression."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.linear import fit_logistic
from neuroverdict.models.estimators.matrices import logarithms
from neuroverdict.models.method import Fitted, Method, Scorer, SignalInfo, TrainingSet
from neuroverdict.models.methods.riemann.features import (
    BandCovariances,
    covariances,
    filtered_covariances,
    triangle,
)
from neuroverdict.models.methods.riemann.settings import Settings
from neuroverdict.streaming.windows import Windows

_BLOCK_FEATURES = 2**18


class Riemann(Method[Settings]):
    """Scores the logarithm of each band's covariance, whitened by the training subjects' mean.

    With more channels than `rank`, only each band's leading principal components are kept
    (Sabbagh et al., 2019). The projection and the whitening make one matrix, the `whiteners`, of
    shape (n_bands, rank, n_channels).
    """

    name = "riemann"
    quick_fit = True
    settings_type = Settings
    stored_defaults: ClassVar[Mapping[str, object]] = {"rank": "full"}

    @property
    def segmentation(self) -> Windows:
        return Windows(1.0, self.settings.overlap)

    @property
    def n_features(self) -> int:
        n = len(self.montage.channels)
        return len(self.settings.bands) * n * (n + 1) // 2

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> BandCovariances:
        return BandCovariances(self.settings, len(self.montage.channels), signal_info)

    def covariances(self, rows: Array) -> Array:
        """(n_rows, n_bands, n_channels, n_channels), from rows of features."""
        return covariances(rows, len(self.montage.channels))

    def fit(self, training: TrainingSet) -> Fitted:
        blocks = _blocks(training.X)
        projections = self._projections(blocks)
        reduced = [filtered_covariances(block, projections) for block in blocks]
        # The inverse square root of the log-Euclidean mean.
        mean_log = sum(logarithms(matrices).sum(axis=0) for matrices in reduced) / len(training.X)
        values, vectors = np.linalg.eigh(mean_log)
        whiteners = (vectors * np.exp(-values / 2)[:, None]) @ vectors.swapaxes(1, 2)
        X = np.vstack([tangent_vectors(matrices, whiteners) for matrices in reduced])
        del reduced
        arrays = fit_logistic(X, training.y, self.settings.c)
        arrays["whiteners"] = whiteners @ projections
        bands = [f"covariance {low:g}-{high:g} Hz" for low, high in self.settings.bands]
        return Fitted(np.arange(self.n_features), arrays, {"selected": bands})

    def _projections(self, blocks: list[Array]) -> Array:
        """(n_bands, rank, n_channels), with orthonormal rows.

        Each covariance counts by its shape alone, so that no loud subject chooses for the rest.
        """
        n, rank = len(self.montage.channels), self.settings.rank
        if rank == "full" or rank >= n:
            return np.tile(np.eye(n), (len(self.settings.bands), 1, 1))
        total = sum(
            np.einsum("rbij,rb->bij", matrices, 1 / np.trace(matrices, axis1=2, axis2=3))
            for matrices in map(self.covariances, blocks)
        )
        leading: Array = np.linalg.eigh(total)[1].swapaxes(1, 2)[:, -rank:].copy()
        return leading

    def scorer(self, fitted: Fitted) -> Scorer:
        whiteners, intercept = fitted.arrays["whiteners"], fitted.arrays["intercept"]
        weights = weight_matrices(fitted)

        def score_block(rows: Array) -> Array:
            # The weights' inner product with the logarithm, without forming the logarithm.
            values, vectors = np.linalg.eigh(filtered_covariances(rows, whiteners))
            terms = weights @ vectors * vectors * np.log(np.abs(values))[:, :, None]
            scores: Array = terms.reshape(len(rows), -1).sum(axis=1) + intercept
            return scores

        return lambda rows: np.concatenate([score_block(block) for block in _blocks(rows)])


def _blocks(rows: Array) -> list[Array]:
    """A few rows at a time, so that a dense cap's matrices are never all in memory."""
    size = max(1, _BLOCK_FEATURES // rows.shape[1])
    return [rows[at : at + size] for at in range(0, len(rows), size)]


def tangent_vectors(matrices: Array, whiteners: Array) -> Array:
    """pyriemann's tangent map, with the reference already inverted and all bands in one batch."""
    logs = logarithms(whiteners @ matrices @ whiteners.swapaxes(-1, -2))
    rows, columns = np.triu_indices(logs.shape[-1])
    weighted: Array = logs[..., rows, columns] * np.where(rows == columns, 1, 2**0.5)
    return weighted.reshape(len(matrices), -1)


def weight_matrices(fitted: Fitted) -> Array:
    """(n_bands, rank, rank): the weights of the entries of each whitened covariance's logarithm."""
    n_bands, rank, _ = fitted.arrays["whiteners"].shape
    weights = fitted.arrays["weights"].reshape(n_bands, rank * (rank + 1) // 2)
    matrices: Array = weights[:, triangle(rank).square] * np.where(np.eye(rank), 1, 0.5**0.5)
    return matrices
