"""Band covariances in the Riemannian tangent space, with logistic regression."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.tangent_space import (
    covariances,
    fit_tangent_logistic,
    tangent_scorer,
)
from neuroverdict.models.method import Fitted, Method, Scorer, SignalInfo, Survey, TrainingSet
from neuroverdict.models.methods.evoked import fit_spans
from neuroverdict.models.methods.riemann.features import BandCovariances
from neuroverdict.models.methods.riemann.settings import Settings
from neuroverdict.models.montage import Montage
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.windows import Windows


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

    @classmethod
    def adapt(
        cls, settings: Settings, montage: Montage, survey: Survey
    ) -> tuple[Settings, list[str]]:
        return fit_spans(settings, survey) if settings.events else (settings, [])

    @property
    def segmentation(self) -> Windows | Epochs:
        if self.settings.events:
            return Epochs(dict.fromkeys(self.settings.events, self.settings.span), baseline=False)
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
        return self.fit_folds(training, [])[0]

    def fit_folds(self, training: TrainingSet, folds: Sequence[Ints]) -> list[Fitted]:
        """What `fit` gives for everyone, and then without the subjects of each fold."""
        subsets = [~np.isin(training.groups, fold) for fold in (np.arange(0), *folds)]
        n, rank = len(self.montage.channels), self.settings.rank
        fits = fit_tangent_logistic(
            training.X, training.y, subsets, n, n if rank == "full" else rank, self.settings.c
        )
        bands = [f"covariance {low:g}-{high:g} Hz" for low, high in self.settings.bands]
        return [Fitted(np.arange(self.n_features), arrays, {"selected": bands}) for arrays in fits]

    def scorer(self, fitted: Fitted) -> Scorer:
        return tangent_scorer(fitted.arrays)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        """It uses all channels alike."""
        return []
