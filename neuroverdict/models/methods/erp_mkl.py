"""P300 and mismatch negativity with multiple kernels (Santos Febles et al., 2022).

Peak and waveform measures of each condition's average, Boruta, and a multiple-kernel SVM.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np
from msgspec import Meta
from scipy.special import expit

from neuroverdict.base.errors import InputError
from neuroverdict.base.presentation import display_unit
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.boruta import Boruta
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.estimators.kernels import group_kernels
from neuroverdict.models.estimators.linear import standardisation
from neuroverdict.models.estimators.mkl import MultipleKernelSVM, fit_mkl, left_out_margins
from neuroverdict.models.method import FeatureColumns, Fitted, Scorer, TrainingSet
from neuroverdict.models.methods.evoked import Average, EvokedSettings, WaveformMethod
from neuroverdict.models.settings import Channels, Count, Names, Positives, Reject, Span

Kernel = Literal["linear", "polynomial", "rbf"]
_MMN = ("mmn/duration", "mmn/pitch")
_P300 = ("auditory/target", "auditory/distractor", "visual/target", "visual/distractor")
KERNELS = get_args(Kernel)
_RATE = 256
_SEARCH_FOLDS = 5


class ErpMklSettings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the paper's, where it gives any."""

    channels: Channels = ("Fz", "Cz", "Pz")
    events: Names = _P300 + _MMN
    reject: Reject = 100.0
    mmn_events: tuple[str, ...] = _MMN
    """Those of `events` that are MMN deviants. The others are measured as P300 conditions."""
    mmn_span: Span = (-0.1, 0.5)
    forests: Annotated[int, Meta(ge=0)] = 500
    """The most forests that Boruta grows. With 0, all features are kept."""
    fallback: Count = 10
    """How many of its best features are kept when Boruta confirms none."""
    grouping: Literal["paradigm", "channel", "type"] = "paradigm"
    c: Positives = (0.5, 1.0, 1.5, 5.0, 10.0)
    kernels: Annotated[tuple[Kernel, ...], Meta(min_length=1)] = ("linear", "polynomial", "rbf")
    widths: Positives = (0.25, 0.5, 0.75, 1.0, 5.0, 10.0)


class Peak(NamedTuple):
    """A component of the response. Its name begins with its polarity, and times are in seconds."""

    name: str
    earliest: float
    latest: float
    """The grand average's peak is sought between these times."""
    reach: float
    """A subject's peak is sought this far to either side of the grand average's."""


P300_PEAKS = (
    Peak("N100", 0.06, 0.17, 0.03),
    Peak("P200", 0.14, 0.27, 0.03),
    Peak("N200", 0.19, 0.34, 0.04),
    Peak("P300", 0.27, 0.55, 0.08),
)
MMN_PEAKS = (Peak("N200", 0.16, 0.28, 0.05), Peak("P300", 0.25, 0.45, 0.06))
_SIZE, _SHAPE, _FREQUENCY = "latency and amplitude", "morphology", "frequency"
_OF_PEAK = {
    "amplitude": _SIZE,
    "latency": _SIZE,
    "absolute amplitude": _SIZE,
    "latency/amplitude": _SIZE,
    "absolute latency/amplitude": _SIZE,
    "mean absolute slope": _SHAPE,
    "slope sign changes": _SHAPE,
}
_OF_PAIR = {"amplitude difference": _SIZE, "time difference": _SIZE, "slope": _SHAPE}
_OF_SIGNAL = {
    "positive area": _SHAPE,
    "negative area": _SHAPE,
    "total area": _SHAPE,
    "absolute total area": _SHAPE,
    "total absolute area": _SHAPE,
    "zero crossings": _SHAPE,
    "zero crossing density": _SHAPE,
    "mode frequency": _FREQUENCY,
    "median frequency": _FREQUENCY,
    "mean frequency": _FREQUENCY,
}
_UNITS = {
    "latency/amplitude": "s/{0}",
    "amplitude": "{0}",
    "amplitude difference": "{0}",
    "latency": "s",
    "time difference": "s",
    "slope": "{0}/s",
    "area": "{0}·s",
    "density": "1/s",
    "frequency": "Hz",
}
"""The unit of each measure by the end of its name, where {0} is the channel's unit."""
_FEWEST_SAMPLES = 3
"""An interval needs this many for its slope to be able to change sign."""


def measure_names(peaks: tuple[Peak, ...]) -> list[tuple[str, str]]:
    """(type, name) of each column of `measure`. The types are the paper's three kernel groups."""
    pairs = [f"{first.name}-{second.name}" for first, second in pairwise(peaks)]
    return [
        *((kind, f"{peak.name} {what}") for peak in peaks for what, kind in _OF_PEAK.items()),
        *((kind, f"{pair} {what}") for pair in pairs for what, kind in _OF_PAIR.items()),
        *((kind, what) for what, kind in _OF_SIGNAL.items()),
    ]


def peak_intervals(grand_average: Array, times: Array, peaks: tuple[Peak, ...]) -> Ints:
    """(n_peaks, 2): the samples, from and up to, in which each subject's peaks are sought.

    The last peak, which is the largest, is placed first, and each other one before the next.
    Intervals that would overlap meet halfway between their peaks.
    """
    centres, latest = np.zeros(len(peaks), int), len(times) - 2
    for i, peak in reversed(list(enumerate(peaks))):
        sought = np.searchsorted(times, (peak.earliest, peak.latest))
        first, last = sought.clip(1 + i * _FEWEST_SAMPLES, latest)
        sign = 1 if peak.name.startswith("P") else -1
        centres[i] = first + np.argmax(sign * grand_average[first : last + 1])
        latest = centres[i] - _FEWEST_SAMPLES
    reach = np.round([peak.reach / (times[1] - times[0]) for peak in peaks]).astype(int)
    borders = np.r_[0, (centres[:-1] + centres[1:] + 1) // 2, len(times)]
    return np.column_stack(
        (np.maximum(centres - reach, borders[:-1]), np.minimum(centres + reach + 1, borders[1:]))
    )


def measure(waves: Array, times: Array, intervals: Ints, between_peaks: bool = True) -> Array:
    """(n_waves, n_times) to (n_waves, n_measures), in the waves' unit and seconds.

    Zero crossings are counted between each peak and the next, and added up. Models of file
    format 1 count them over the whole epoch, which `between_peaks=False` does.
    """
    step = times[1] - times[0]
    columns, found = [], []
    for first, last in intervals:
        part = waves[:, first:last]
        at = np.abs(part).argmax(axis=1)
        amplitude, latency = part[np.arange(len(part)), at], times[first + at]
        ratio, slopes = _ratio(latency, amplitude), np.diff(part) / step
        columns += [amplitude, latency, np.abs(amplitude), ratio, np.abs(ratio)]
        columns += [np.abs(slopes).mean(axis=1), _sign_changes(slopes)]
        found.append((amplitude, latency))
    for (amplitude, latency), (next_amplitude, next_latency) in pairwise(found):
        rise, run = next_amplitude - amplitude, next_latency - latency
        columns += [np.abs(rise), run, _ratio(rise, run)]
    above, below = waves.clip(min=0).sum(axis=1) * step, waves.clip(max=0).sum(axis=1) * step
    columns += [above, below, above + below, np.abs(above + below), above - below]
    between = (times >= found[0][1][:, None]) & (times <= found[-1][1][:, None])
    crossings = _sign_changes(waves * between)
    columns += [crossings if between_peaks else _sign_changes(waves)]
    columns += [_ratio(crossings, between.sum(axis=1) * step)]
    power = np.abs(np.fft.rfft(waves)[:, 1:]) ** 2
    freqs = np.fft.rfftfreq(len(times), step)[1:]
    total = power.sum(axis=1)
    median = np.argmax(power.cumsum(axis=1) >= total[:, None] / 2, axis=1)
    columns += [freqs[power.argmax(axis=1)], freqs[median], _ratio(power @ freqs, total)]
    return np.column_stack(columns)


def _sign_changes(values: Array) -> Array:
    """A zero takes the sign of the value before it, so that passing through it counts."""
    latest = np.maximum.accumulate(np.arange(values.shape[1]) * (values != 0), axis=1)
    signs = np.sign(np.take_along_axis(values, latest, axis=1))
    changes: Array = np.sum(signs[:, 1:] * signs[:, :-1] < 0, axis=1, dtype=float)
    return changes


def _ratio(above: Array, below: Array) -> Array:
    ratio: Array = above / np.where(below == 0, np.inf, below)
    return ratio


class Waveform(NamedTuple):
    """One condition's average on one channel, and its `columns` among the features."""

    event: str
    channel: str
    times: Array
    peaks: tuple[Peak, ...]
    columns: Ints


class Measure(NamedTuple):
    """A number taken from a waveform. The last three fields are the ways to group kernels."""

    name: str
    waveform: int
    paradigm: str
    channel: str
    type: str


class ErpMkl(WaveformMethod[ErpMklSettings]):
    """The features are whole averages, since the peaks' intervals are only known after a fit."""

    name = "erp-mkl"
    settings_type = ErpMklSettings
    linked_ears = True

    @property
    def spans(self) -> Mapping[str, tuple[float, float]]:
        s = self.settings
        return {event: s.mmn_span if event in s.mmn_events else s.span for event in s.events}

    @property
    def averages(self) -> list[Average]:
        """One for each event, at the paper's sampling rate."""
        return [Average((event,), span, _RATE) for event, span in self.spans.items()]

    @property
    def waveforms(self) -> list[Waveform]:
        """By event, and then by channel."""
        peaks = dict.fromkeys(self.settings.mmn_events, MMN_PEAKS)
        return [
            Waveform(event, channel, average.times, peaks.get(event, P300_PEAKS), columns)
            for event, average, block in zip(self.spans, self.averages, self.columns, strict=True)
            for channel, columns in zip(self.montage.names, block, strict=True)
        ]

    @property
    def measures(self) -> list[Measure]:
        """Every named feature. An event's paradigm is its label up to any slash."""
        return [
            Measure(f"{w.event} {w.channel} {name}", i, w.event.split("/")[0], w.channel, kind)
            for i, w in enumerate(self.waveforms)
            for kind, name in measure_names(w.peaks)
        ]

    def table_columns(self) -> FeatureColumns:
        """The peaks are sought near those of the person's own average, and not the cohort's."""
        units = {channel.name: display_unit(channel.unit) for channel in self.montage.channels}
        factors = np.array([[factor] for _, factor in units.values()])
        waveforms = self.waveforms
        names = [_with_unit(each.name, units[each.channel][0]) for each in self.measures]

        def convert(features: Array) -> Array:
            blocks = []
            for event in self.spans:
                own = [waveform for waveform in waveforms if waveform.event == event]
                found = features[np.array([waveform.columns for waveform in own])] * factors
                waves, times = np.nan_to_num(found), own[0].times
                intervals = peak_intervals(waves.sum(axis=0), times, own[0].peaks)
                block = measure(waves, times, intervals)
                blocks.append(np.where(np.isnan(found[:, :1]), np.nan, block).ravel())
            return np.concatenate(blocks)

        return FeatureColumns(names, convert)

    def fit(self, training: TrainingSet) -> Fitted:
        s, waveforms, measures = self.settings, self.waveforms, self.measures
        intervals = self.intervals(training.X)
        values = _measured(training.X, waveforms, intervals)
        candidates = np.flatnonzero(np.isfinite(values).mean(axis=0) >= 0.5)
        if not len(candidates):
            raise InputError(
                "No event occurs in half of the subjects. Check the setting `events=A,B,...`."
            )
        mean, scale = standardisation(values)
        X = _squashed(values, mean, scale)
        kept, confirmed = self._select(X[:, candidates], training)
        chosen = candidates[kept]
        group_names = [getattr(measures[i], s.grouping) for i in chosen]
        names, groups = np.unique(group_names, return_inverse=True)
        c, kernel, width = self._search(X[:, chosen], groups, training)
        svm = fit_mkl(X[:, chosen], training.y, groups, c, kernel, width)

        # Kernels and C differ from fold to fold. Put the classes at ±1, so that scores compare.
        scores = svm.decision_function(X[:, chosen])
        low, high = scores[training.y == 0].mean(), scores[training.y == 1].mean()
        gain = 2 / (high - low) if high > low else 0.0
        used = np.unique([measures[i].waveform for i in chosen])
        among = np.flatnonzero(np.isin([each.waveform for each in measures], used))
        arrays = {
            "waveforms": used,
            "intervals": intervals[used],
            "between_peaks": np.array(1),
            "chosen": np.searchsorted(among, chosen),
            "mean": mean[chosen],
            "scale": scale[chosen],
            "groups": groups,
            "kernel": np.array([KERNELS.index(kernel), width]),
            "weights": svm.weights,
            "support": svm.support,
            "dual": gain * svm.dual,
            "intercept": np.array(gain * (svm.intercept - (high + low) / 2)),
        }
        summary = {
            "selected": [measures[i].name for i in chosen],
            "candidates": len(candidates),
            "confirmed": confirmed,
            "kernel": kernel,
            "c": c,
            "kernel_weights": dict(zip(names.tolist(), svm.weights.tolist(), strict=True)),
        }
        return Fitted(np.concatenate([waveforms[i].columns for i in used]), arrays, summary)

    def intervals(self, X: Array) -> Ints:
        """(n_waveforms, 4, 2), from each event's mean over the training subjects and channels."""
        waveforms = self.waveforms
        intervals = np.zeros((len(waveforms), len(P300_PEAKS), 2), int)
        for row, w in zip(intervals, waveforms, strict=True):
            columns = np.array([other.columns for other in waveforms if other.event == w.event])
            grand = np.nansum(X[:, columns], axis=(0, 1))
            row[: len(w.peaks)] = peak_intervals(grand, w.times, w.peaks)
        return intervals

    def _select(self, X: Array, training: TrainingSet) -> tuple[Ints, bool]:
        if not self.settings.forests:
            return np.arange(X.shape[1]), False
        boruta = Boruta(self.settings.forests, seed=training.seed).fit(X, training.y)
        confirmed = int(boruta.support_.sum())
        return boruta.ranking_[: confirmed or self.settings.fallback], confirmed > 0

    def _search(self, X: Array, groups: Ints, training: TrainingSet) -> tuple[float, str, float]:
        """The C, kernel and width with the fewest errors, and then the least hinge loss."""
        s, y = self.settings, training.y
        folds = subject_folds(y, training.groups, _SEARCH_FOLDS, training.seed)
        folds = [fold for fold in folds if np.ptp(y[~fold])]
        losses = {}
        for kernel, width in product(s.kernels, s.widths):
            if kernel != "rbf" and width != s.widths[0]:
                continue
            kernels = group_kernels(X, X, groups, kernel, width)
            for c, margins in zip(s.c, left_out_margins(kernels, y, folds, s.c), strict=True):
                hinge_loss = np.maximum(1 - margins, 0).sum().round(9)
                losses[c, kernel, width] = np.sum(margins <= 0), hinge_loss
        return min(losses, key=losses.__getitem__)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        used = set(fitted.arrays["waveforms"].tolist())
        measures = [each for each in self.measures if each.waveform in used]
        return [{measures[i].channel} for i in fitted.arrays["chosen"]]

    def scorer(self, fitted: Fitted) -> Scorer:
        a = fitted.arrays
        waveforms = [
            w._replace(columns=np.searchsorted(fitted.wanted, w.columns))
            for w in map(self.waveforms.__getitem__, a["waveforms"])
        ]
        kernel, width = KERNELS[int(a["kernel"][0])], a["kernel"][1]
        svm = MultipleKernelSVM(
            a["groups"], kernel, width, a["weights"], a["support"], a["dual"], a["intercept"].item()
        )

        def score(rows: Array) -> Array:
            values = _measured(rows, waveforms, a["intervals"], "between_peaks" in a)
            return svm.decision_function(_squashed(values[:, a["chosen"]], a["mean"], a["scale"]))

        return score


def _with_unit(name: str, channel_unit: str) -> str:
    for ending, unit in _UNITS.items():
        if name.endswith(ending):
            return f"{name} ({unit.format(channel_unit).replace('s/fT/cm', 's·cm/fT')})"
    return name


def _measured(
    rows: Array, waveforms: Sequence[Waveform], intervals: Ints, between_peaks: bool = True
) -> Array:
    """All measures of each waveform, and NaN where a subject has no epoch of it."""
    blocks = []
    for waveform, bounds in zip(waveforms, intervals, strict=True):
        waves = rows[:, waveform.columns]
        block = measure(
            np.nan_to_num(waves), waveform.times, bounds[: len(waveform.peaks)], between_peaks
        )
        block[np.isnan(waves[:, 0])] = np.nan
        blocks.append(block)
    return np.hstack(blocks)


def _squashed(values: Array, mean: Array, scale: Array) -> Array:
    """Z-scores through a sigmoid. A missing value stands at the training mean."""
    squashed: Array = expit(np.nan_to_num((values - mean) / scale))
    return squashed
