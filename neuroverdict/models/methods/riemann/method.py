"""Band covariances in the Riemannian tangent space, with logistic regression."""

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores
from neuroverdict.models.method import Fitted, Method, Scorer, SignalInfo, TrainingSet
from neuroverdict.models.methods.riemann.features import BandCovariances
from neuroverdict.models.methods.riemann.settings import Settings
from neuroverdict.streaming.windows import Windows


class Riemann(Method[Settings]):
    name = "riemann"
    settings_type = Settings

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
        n = len(self.montage.channels)
        upper, at = np.triu_indices(n), np.arange(n)
        matrices = np.empty((len(rows), len(self.settings.bands), n, n))
        matrices[..., *upper] = matrices[..., *upper[::-1]] = rows.reshape(*matrices.shape[:2], -1)
        deviations = np.exp(matrices[..., at, at] / 2)
        matrices[..., at, at] = 1
        covariances: Array = matrices * deviations[..., None] * deviations[..., None, :]
        return covariances

    def fit(self, training: TrainingSet) -> Fitted:
        from pyriemann.geometry.base import invsqrtm
        from pyriemann.geometry.mean import mean_logeuclid

        matrices = self.covariances(training.X)
        whiteners = np.array([invsqrtm(mean_logeuclid(band)) for band in matrices.swapaxes(0, 1)])
        arrays = fit_logistic(tangent_vectors(matrices, whiteners), training.y, self.settings.c)
        bands = [f"covariance {low:g}-{high:g} Hz" for low, high in self.settings.bands]
        return Fitted(
            np.arange(self.n_features), arrays | {"whiteners": whiteners}, {"selected": bands}
        )

    def scorer(self, fitted: Fitted) -> Scorer:
        def score(rows: Array) -> Array:
            vectors = tangent_vectors(self.covariances(rows), fitted.arrays["whiteners"])
            return logistic_scores(fitted.arrays, vectors)

        return score


def tangent_vectors(matrices: Array, whiteners: Array) -> Array:
    """pyriemann's tangent map, with the reference already inverted and all bands in one batch."""
    values, vectors = np.linalg.eigh(whiteners @ matrices @ whiteners)
    logs = (vectors * np.log(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    rows, columns = np.triu_indices(matrices.shape[-1])
    weighted: Array = logs[..., rows, columns] * np.where(rows == columns, 1, 2**0.5)
    return weighted.reshape(len(matrices), -1)
