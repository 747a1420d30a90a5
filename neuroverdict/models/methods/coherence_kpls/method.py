"""Stable mRMR selection, then Gaussian-kernel PLS regression onto the two classes."""

import math
from itertools import product

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.averaging import ScoreAveraging
from neuroverdict.models.estimators.kernels import KernelPLS, fit_kernel_pls, squared_distances
from neuroverdict.models.estimators.linear import standardisation
from neuroverdict.models.folds import subject_folds
from neuroverdict.models.method import Fitted, Method, Scorer, SignalInfo, Survey, TrainingSet
from neuroverdict.models.methods.coherence_kpls.features import (
    BOUNDED,
    Feature,
    RunningFeatures,
    catalogue,
)
from neuroverdict.models.methods.coherence_kpls.settings import Settings
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import shown
from neuroverdict.streaming.windows import Windows

_MOST_CHANNELS = 72
_SELECTION_FOLDS = 10
_SEARCH_FOLDS = 5


class CoherenceKpls(Method[Settings]):
    """Scores each epoch of resting signal on a few selected features, and averages the scores."""

    name = "coherence-kpls"
    settings_type = Settings
    linked_ears = True
    takes_norms = True

    @classmethod
    def adapt(
        cls, settings: Settings, montage: Montage, survey: Survey
    ) -> tuple[Settings, list[str]]:
        if len(montage.channels) > _MOST_CHANNELS:
            raise InputError(
                f"{cls.name} works on every pair of channels, and takes at most {_MOST_CHANNELS} "
                f"channels, not {len(montage.channels)}. Choose some with --set channels=A,B,..."
            )
        if not len(cls(settings, montage).freqs):
            raise InputError(f"band={shown(settings.band)} holds no whole frequency. Widen it.")
        return settings, []

    @property
    def segmentation(self) -> Windows:
        return Windows(1.0, self.settings.overlap)

    @property
    def averaging(self) -> ScoreAveraging:
        windows = math.floor((self.settings.epoch - 1) / (1 - self.settings.overlap) + 1e-9) + 1
        return ScoreAveraging(windows, windows // 2)

    @property
    def freqs(self) -> Array:
        """The whole frequencies in the pass band, in hertz."""
        low, high = self.settings.band
        return np.arange(math.ceil(low), math.floor(high) + 1, dtype=float)

    @property
    def catalogue(self) -> list[Feature]:
        """Every feature, in the order of a row."""
        return catalogue(self.montage.names, len(self.freqs))

    @property
    def n_features(self) -> int:
        return len(self.catalogue)

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> RunningFeatures:
        features = self.catalogue
        return RunningFeatures(
            [features[i] for i in wanted], self.freqs, self.averaging.first, signal_info
        )

    def fit(self, training: TrainingSet) -> Fitted:
        from neuroverdict.models.estimators.feature_selection import stable_selection

        folds = subject_folds(training.y, training.groups, _SELECTION_FOLDS, training.seed)
        wanted = stable_selection(training.X, training.y, folds, self.settings.features)
        features = [self.catalogue[i] for i in wanted]
        norms = training.X if training.norms is None else training.norms
        mean, scale = standardisation(norms[:, wanted])
        bounded = np.array([feature.family in BOUNDED for feature in features])
        mean[bounded], scale[bounded] = 0, 1
        X = (training.X[:, wanted] - mean) / scale
        components, width = self._search(X, training)
        pls = fit_kernel_pls(X, 2.0 * training.y - 1, components, "rbf", width)
        arrays = {"mean": mean, "scale": scale, "support": X, "dual": pls.dual}
        arrays |= {"intercept": np.array(pls.intercept), "width": np.array(width)}
        names = [feature.name(self.montage.names, self.freqs) for feature in features]
        return Fitted(wanted, arrays, {"selected": names, "components": components})

    def _search(self, X: Array, training: TrainingSet) -> tuple[int, float]:
        folds = subject_folds(training.y, training.groups, _SEARCH_FOLDS, training.seed)
        target = 2.0 * training.y - 1
        typical = math.sqrt(np.median(squared_distances(X, X)[np.triu_indices(len(X), 1)])) or 1.0

        def error(choice: tuple[int, float]) -> float:
            components, width = choice
            total = 0.0
            for fold in folds:
                pls = fit_kernel_pls(X[~fold], target[~fold], components, "rbf", width)
                residuals = pls.predict(X[fold]) - target[fold]
                total += float(residuals @ residuals)
            return total

        widths = [typical * multiple for multiple in self.settings.widths]
        return min(product(self.settings.components, widths), key=error)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        names, features = self.montage.names, map(self.catalogue.__getitem__, fitted.wanted)
        return [{names[feature.first], names[feature.second]} for feature in features]

    def scorer(self, fitted: Fitted) -> Scorer:
        a = fitted.arrays
        pls = KernelPLS(a["support"], a["dual"], float(a["intercept"]), "rbf", float(a["width"]))
        return lambda rows: pls.predict((rows - a["mean"]) / a["scale"])
