"""Correlation-based feature selection, then logistic regression."""

import msgspec
import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Ints
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores, standardisation
from neuroverdict.models.method import Fitted, Method, Scorer, SignalInfo, Survey, TrainingSet
from neuroverdict.models.methods.spectral_logistic.features import (
    RunningMeasures,
    measure_names,
    regions,
)
from neuroverdict.models.methods.spectral_logistic.settings import Settings
from neuroverdict.models.montage import Montage
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.windows import Windows, window_length
from neuroverdict.transforms import Welch


class SpectralLogistic(Method[Settings]):
    """Regional spectral measures of resting EEG or MEG, with covariates such as age."""

    name = "spectral-logistic"
    settings_type = Settings

    @classmethod
    def adapt(
        cls, settings: Settings, montage: Montage, survey: Survey
    ) -> tuple[Settings, list[str]]:
        """Drop default covariates that some subject lacks, and insist on those that were named."""
        asked = [name.lower() for name in settings.covariates]
        complete = tuple(name for name in asked if survey.columns.get(name))
        notes = []
        if lacking := ", ".join(name for name in asked if name not in complete):
            if settings.covariates != Settings().covariates:
                raise InputError(
                    f"Not every subject has a number for {lacking}. Fill in the cohort table, "
                    "or change --set covariates=A,B,..."
                )
            notes.append(f"Not every subject has {lacking}, so the model does without.")
        if unplaced := [c.name for c in montage.channels if c.position is None]:
            effect = "make one region" if len(unplaced) == len(montage.channels) else "are unused"
            notes.append(f"{len(unplaced)} channels have no known position, and {effect}.")
        return msgspec.structs.replace(settings, covariates=complete), notes

    @property
    def preprocessing(self) -> Preprocessing:
        """A linear-phase FIR band-pass, after decimation to no less than 169 Hz."""
        fir = self.settings.filter_seconds
        return self.montage.preprocessing(self.settings, lowest_rate=169, fir_seconds=fir)

    @property
    def segmentation(self) -> Windows:
        return Windows(self.settings.epoch, self.settings.overlap)

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.settings.covariates

    @property
    def feature_names(self) -> list[str]:
        measures = measure_names(self.settings.band)
        spectral = [f"{m} {region}" for region in regions(self.montage.channels) for m in measures]
        return [*spectral, *self.settings.covariates]

    @property
    def n_features(self) -> int:
        return len(self.feature_names)

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> RunningMeasures:
        """Raises InputError if a wanted covariate was not given for this person."""
        s, names = self.settings, self.feature_names
        needed = [names[i] for i in wanted if names[i] in s.covariates]
        if lacking := [name for name in needed if name not in signal_info.covariates]:
            raise InputError(
                f"This model needs the subject's {' and '.join(lacking)}. Give --covariate "
                f"{lacking[0]}=VALUE or, for a cohort, a column of that name."
            )
        covariates = np.array([signal_info.covariates.get(name, np.nan) for name in s.covariates])
        length = window_length(s.epoch, signal_info.sfreq)
        welch = Welch(signal_info.sfreq, n_per_seg=length, window="boxcar")
        members = list(regions(self.montage.channels).values())
        return RunningMeasures(members, s.band, welch, covariates, wanted)

    def fit(self, training: TrainingSet) -> Fitted:
        """Select features, standardise them, and fit with both classes weighted equally."""
        from neuroverdict.models.estimators.feature_selection import select_cfs

        wanted: Ints = np.arange(self.n_features)
        if self.settings.selection == "cfs":
            wanted = select_cfs(training.X, training.y)
        mean, scale = standardisation(training.X[:, wanted])
        arrays = fit_logistic((training.X[:, wanted] - mean) / scale, training.y, self.settings.c)
        summary = {"selected": [self.feature_names[i] for i in wanted]}
        return Fitted(wanted, arrays | {"mean": mean, "scale": scale}, summary)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        """Its measures are means over regions, which rest on no single channel."""
        return []

    def scorer(self, fitted: Fitted) -> Scorer:
        a = fitted.arrays
        return lambda rows: logistic_scores(a, (rows - a["mean"]) / a["scale"])
