"""Mean amplitudes of each condition's average in time bins, and a shrinkage discriminant."""

from functools import cached_property
from itertools import pairwise

import msgspec
import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.discriminant import fit_discriminant
from neuroverdict.models.method import Fitted, Scorer, SignalInfo, Survey, TrainingSet
from neuroverdict.models.methods.erp_linear.features import BinnedAverages, bin_edges
from neuroverdict.models.methods.erp_linear.settings import Settings
from neuroverdict.models.methods.evoked import EvokedMethod
from neuroverdict.models.montage import Montage

_NAMED_FEATURES = 10


class ErpLinear(EvokedMethod[Settings]):
    """The recommended stimulus-locked method. A row may be an average or a single epoch."""

    name = "erp-linear"
    settings_type = Settings

    @classmethod
    def adapt(
        cls, settings: Settings, montage: Montage, survey: Survey
    ) -> tuple[Settings, list[str]]:
        if not settings.events:
            settings = msgspec.structs.replace(settings, events=("target",))
        return super().adapt(settings, montage, survey)

    @cached_property
    def edges(self) -> tuple[float, ...]:
        """The edges of the time bins, in seconds from the marker."""
        return bin_edges(self.settings.span, self.settings.bin_seconds)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The features before they are flattened: (n_events, n_channels, n_bins)."""
        return len(self.spans), len(self.montage.channels), len(self.edges) - 1

    @property
    def n_features(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def feature_names(self) -> list[str]:
        """A name for each feature, such as `target Pz 300-350 ms`."""
        bins = [f"{1000 * start:.0f}-{1000 * stop:.0f} ms" for start, stop in pairwise(self.edges)]
        channels = self.montage.names
        return [f"{event} {name} {at}" for event in self.spans for name in channels for at in bins]

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> BinnedAverages:
        return BinnedAverages(
            tuple(self.spans), self.shape[1], self.edges, signal_info.sfreq, wanted
        )

    def fit(self, training: TrainingSet) -> Fitted:
        found = fit_discriminant(training.X, training.y)
        names = self.feature_names
        largest = np.argsort(-found.weights * found.difference, kind="stable")[:_NAMED_FEATURES]
        summary = {"selected": [names[i] for i in largest], "shrinkage": found.shrinkage}
        arrays = {"weights": found.weights, "centre": found.centre}
        return Fitted(np.arange(self.n_features), arrays, summary)

    def scorer(self, fitted: Fitted) -> Scorer:
        weights, centre = fitted.arrays["weights"], fitted.arrays["centre"]

        def score(rows: Array) -> Array:
            # A condition without an epoch favours neither class.
            scores: Array = np.where(np.isnan(rows), 0, rows - centre) @ weights
            return scores

        return score
