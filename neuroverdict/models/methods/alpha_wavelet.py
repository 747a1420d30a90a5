"""Each channel's share of resting alpha wavelet power (Witkowska et al.).

One channel and one cut-off, chosen for how well they part the classes.
"""

from typing import Annotated, NamedTuple

import numpy as np
import scipy
from msgspec import Meta

from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import (
    FeatureColumns,
    Fitted,
    Method,
    Scorer,
    SignalInfo,
    Survey,
    TrainingSet,
)
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import Channels, MethodSettings, Positive, Seconds
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows
from neuroverdict.transforms import Morlet
from neuroverdict.transforms.morlet import CYCLES

_POWER_RATE = 50


class AlphaWaveletSettings(MethodSettings, kw_only=True, frozen=True):
    """The power at `frequency` is averaged over up to `stretches` of `stretch` seconds each."""

    channels: Channels = tuple(TEN_TWENTY.split())
    frequency: Positive = 10.0
    cycles: Annotated[float, Meta(ge=2, le=30)] = CYCLES
    stretch: Seconds = 120.0
    stretches: Annotated[int, Meta(ge=1, le=100)] = 2
    closed: str = "eyes/closed"
    open: str = "eyes/open"
    """The markers that begin a block. A recording without them is taken as eyes-closed."""


class RunningShares:
    """The features are the shares over all stretches, followed by those of each stretch.

    The wavelet runs on through successive clean windows. After a break it starts again, and its
    output counts only once it lies wholly on clean signal.
    """

    def __init__(
        self, settings: AlphaWaveletSettings, n_channels: int, sfreq: float, wanted: Ints
    ) -> None:
        self._settings, self._sfreq, self._wanted = settings, sfreq, wanted
        self._step = max(1, int(sfreq / _POWER_RATE))
        self._full = settings.stretch * sfreq / self._step
        self._power = np.zeros((settings.stretches, n_channels))
        self._counts = np.zeros(settings.stretches)
        self._stretch = 0
        self._block = ""
        self._marked_closed = False
        self._serial = -1

    def add(self, segment: Segment) -> str | None:
        """Take a window, unless the eyes are open or the stretch is already full."""
        if segment.label != self._block:
            self._enter(segment.label)
        if self._block == self._settings.open:
            return "eyes open"
        if self._stretch < len(self._counts) and self._counts[self._stretch] >= self._full:
            if self._block:
                return "stretch complete"
            self._stretch += 1
        if self._stretch >= len(self._counts):
            return "stretch complete"
        power = self._transform(segment)
        self._power[self._stretch] += power.sum(axis=1)
        self._counts[self._stretch] += power.shape[1]
        return None

    def _enter(self, block: str) -> None:
        if block == self._settings.closed and not self._marked_closed:
            # What came before the first closed block was only presumed to be eyes-closed.
            self._power[:], self._counts[:], self._stretch = 0, 0, 0
            self._marked_closed = True
        elif block == self._settings.closed and self._counts[self._stretch :].any():
            self._stretch += 1
        self._block = block

    def _transform(self, window: Segment) -> Array:
        data = window.data[:, -window.fresh :]
        if window.serial != self._serial + 1:
            s, data = self._settings, window.data
            self._morlet = Morlet(self._sfreq, s.frequency, s.cycles, decim=self._step, truncate=4)
            # Leading zeros make an output appear with every step of the input, from the first on.
            self._morlet.push(np.zeros((len(data), self._morlet.delay)))
            self._unsettled = -(-2 * self._morlet.delay // self._step)
        self._serial = window.serial
        power = self._morlet.push(data)[:, 0]
        settled = power[:, self._unsettled :]
        self._unsettled = max(0, self._unsettled - power.shape[1])
        return settled

    def features(self) -> Array:
        """Shares that sum to 1 over the channels, with NaN for a stretch that has not begun."""
        totals = self._power.sum(axis=1, keepdims=True)
        shares = self._power / np.where(totals > 0, totals, np.nan)
        # A stretch weighs by how full it is, so that the mean moves smoothly as a new one begins.
        weights = np.minimum(self._counts / self._full, 1)
        mean = weights @ np.nan_to_num(shares) / (weights.sum() or np.nan)
        features: Array = np.r_[mean, shares.ravel()][self._wanted]
        return features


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


class AlphaWavelet(Method[AlphaWaveletSettings]):
    """A threshold on one channel's share of the wavelet power, at rest with the eyes closed."""

    name = "alpha-wavelet"
    settings_type = AlphaWaveletSettings

    @classmethod
    def adapt(
        cls, settings: AlphaWaveletSettings, montage: Montage, survey: Survey
    ) -> tuple[AlphaWaveletSettings, list[str]]:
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

    def table_columns(self) -> FeatureColumns:
        """The shares over all stretches."""
        at = f"{self.settings.frequency:g} Hz"
        names = [f"share of power {channel} {at}" for channel in self.montage.names]
        return FeatureColumns(names, lambda features: features[: len(names)])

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
