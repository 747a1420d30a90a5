"""Peak and waveform measures of each condition's average, Boruta, and a multiple-kernel SVM."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple, get_args

import numpy as np
from scipy.special import expit

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.kernels import group_kernels
from neuroverdict.models.estimators.linear import standardisation
from neuroverdict.models.estimators.mkl import MultipleKernelSVM, fit_mkl, left_out_margins
from neuroverdict.models.folds import subject_folds
from neuroverdict.models.method import Fitted, Scorer, TrainingSet
from neuroverdict.models.methods.erp_mkl import features
from neuroverdict.models.methods.erp_mkl.settings import Kernel, Settings
from neuroverdict.models.methods.evoked import Average, WaveformMethod

KERNELS = get_args(Kernel)
_RATE = 256
_SEARCH_FOLDS = 5


class Waveform(NamedTuple):
    """One condition's average on one channel, and its `columns` among the features."""

    event: str
    channel: str
    times: Array
    peaks: tuple[features.Peak, ...]
    columns: Ints


class Measure(NamedTuple):
    """A number taken from a waveform. The last three fields are the ways to group kernels."""

    name: str
    waveform: int
    paradigm: str
    channel: str
    type: str


class ErpMkl(WaveformMethod[Settings]):
    """The features are whole averages, since the peaks' intervals are only known after a fit."""

    name = "erp-mkl"
    settings_type = Settings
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
        peaks = dict.fromkeys(self.settings.mmn_events, features.MMN_PEAKS)
        return [
            Waveform(event, channel, average.times, peaks.get(event, features.P300_PEAKS), columns)
            for event, average, block in zip(self.spans, self.averages, self.columns, strict=True)
            for channel, columns in zip(self.montage.names, block, strict=True)
        ]

    @property
    def measures(self) -> list[Measure]:
        """Every named feature. An event's paradigm is its label up to any slash."""
        return [
            Measure(f"{w.event} {w.channel} {name}", i, w.event.split("/")[0], w.channel, kind)
            for i, w in enumerate(self.waveforms)
            for kind, name in features.measure_names(w.peaks)
        ]

    def fit(self, training: TrainingSet) -> Fitted:
        s, waveforms, measures = self.settings, self.waveforms, self.measures
        intervals = self.intervals(training.X)
        values = _measured(training.X, waveforms, intervals)
        candidates = np.flatnonzero(np.isfinite(values).mean(axis=0) >= 0.5)
        if not len(candidates):
            raise InputError("No event occurs in half of the subjects. Check --set events=A,B,...")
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
        among = np.flatnonzero(np.isin([measure.waveform for measure in measures], used))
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
        intervals = np.zeros((len(waveforms), len(features.P300_PEAKS), 2), int)
        for row, w in zip(intervals, waveforms, strict=True):
            columns = np.array([other.columns for other in waveforms if other.event == w.event])
            grand = np.nansum(X[:, columns], axis=(0, 1))
            row[: len(w.peaks)] = features.peak_intervals(grand, w.times, w.peaks)
        return intervals

    def _select(self, X: Array, training: TrainingSet) -> tuple[Ints, bool]:
        from neuroverdict.models.estimators.boruta import Boruta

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
        measures = [measure for measure in self.measures if measure.waveform in used]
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


def _measured(
    rows: Array, waveforms: Sequence[Waveform], intervals: Ints, between_peaks: bool = True
) -> Array:
    """All measures of each waveform, and NaN where a subject has no epoch of it."""
    blocks = []
    for waveform, bounds in zip(waveforms, intervals, strict=True):
        waves = rows[:, waveform.columns]
        block = features.measure(
            np.nan_to_num(waves), waveform.times, bounds[: len(waveform.peaks)], between_peaks
        )
        block[np.isnan(waves[:, 0])] = np.nan
        blocks.append(block)
    return np.hstack(blocks)


def _squashed(values: Array, mean: Array, scale: Array) -> Array:
    """Z-scores through a sigmoid. A missing value stands at the training mean."""
    squashed: Array = expit(np.nan_to_num((values - mean) / scale))
    return squashed
