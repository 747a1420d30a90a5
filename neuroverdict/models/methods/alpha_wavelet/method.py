"""One channel and one cut-off, chosen for how well they part the classes."""

from typing import NamedTuple

import numpy as np
import scipy

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import Fitted, Method, Scorer, SignalInfo, Survey, TrainingSet
from neuroverdict.models.methods.alpha_wavelet.features import RunningShares
from neuroverdict.models.methods.alpha_wavelet.settings import Settings
from neuroverdict.models.montage import Montage
from neuroverdict.streaming.windows import Windows


class Split(NamedTuple):
    """How one channel's share parts the classes."""

    u: float
    p: float
    auc: float
    """Above one half if the positive class has the larger shares."""
    cutoff: float


def best_split(shares: Array, y: Ints) -> Split:
    """Mann-Whitney's test, and the midpoint with the highest sum of sensitivity and specificity."""
    positive, negative = shares[y == 1], shares[y == 0]
    test = scipy.stats.mannwhitneyu(positive, negative, method="asymptotic")
    auc = test.statistic / (len(positive) * len(negative))
    ordered = np.sort(shares)
    cuts = (ordered[1:] + ordered[:-1]) / 2
    youden = (positive > cuts[:, None]).mean(axis=1) - (negative > cuts[:, None]).mean(axis=1)
    youden *= 1 if auc >= 0.5 else -1
    best = cuts[np.isclose(youden, youden.max())]
    return Split(float(test.statistic), float(test.pvalue), float(auc), float(best[len(best) // 2]))


class AlphaWavelet(Method[Settings]):
    """A threshold on one channel's share of the wavelet power, at rest with the eyes closed."""

    name = "alpha-wavelet"
    settings_type = Settings

    @classmethod
    def adapt(
        cls, settings: Settings, montage: Montage, survey: Survey
    ) -> tuple[Settings, list[str]]:
        """Refuse a single channel, and a frequency that the band-pass would remove."""
        if len(montage.channels) < 2:
            raise InputError(f"{cls.name} compares channels, so it needs two. Set channels=all.")
        if not settings.band[0] < settings.frequency < settings.band[1]:
            raise InputError(
                f"frequency={settings.frequency:g} lies outside band={shown(settings.band)}. "
                "Change one of them."
            )
        return settings, []

    @property
    def segmentation(self) -> Windows:
        return Windows(1.0, 0.5, blocks=(self.settings.closed, self.settings.open))

    @property
    def n_features(self) -> int:
        return len(self.montage.channels) * (1 + self.settings.stretches)

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> RunningShares:
        return RunningShares(self.settings, len(self.montage.channels), signal_info.sfreq, wanted)

    def fit(self, training: TrainingSet) -> Fitted:
        """Choose the channel whose AUC is furthest from one half, and its best cut-off."""
        shares = training.X[:, : len(self.montage.channels)]
        if np.isnan(shares).any():
            raise InputError("The clean stretches are shorter than the wavelet. Lower its cycles.")
        splits = [best_split(column, training.y) for column in shares.T]
        row = max(range(len(splits)), key=lambda i: round(abs(splits[i].auc - 0.5), 9))
        sign = 1 if splits[row].auc >= 0.5 else -1
        return self.rule(row, splits[row].cutoff, sign / (np.log(shares[:, row]).std() or 1.0))

    def rule(self, row: int, cutoff: float, gain: float) -> Fitted:
        """Positive where a channel's share is above `cutoff` or, with a negative gain, below it."""
        text = f"{self.montage.names[row]} share {'above' if gain > 0 else 'below'} {cutoff:.3g}"
        return Fitted(np.array([row]), {"rule": np.array([cutoff, gain])}, {"selected": [text]})

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        return [{self.montage.names[row]} for row in fitted.wanted]

    def scorer(self, fitted: Fitted) -> Scorer:
        """The log ratio of the share to the cut-off, in the cohort's standard deviations."""
        cutoff, gain = fitted.arrays["rule"]
        return lambda rows: np.nan_to_num(gain * np.log(rows[:, 0] / cutoff))
