"""One electrode, a few stimuli and one time-frequency box (Dvey-Aharon et al., 2015).

Stockwell magnitudes of an averaged response, in the best box of a search, and K neighbours.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, ClassVar, Literal

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import DTypeLike

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.estimators.kernels import squared_distances
from neuroverdict.models.estimators.neighbours import (
    NeighbourSearch,
    nearest_by_class,
    sliding_slices,
    vote_margins,
)
from neuroverdict.models.method import (
    FeatureColumns,
    Fitted,
    Scorer,
    SignalInfo,
    Survey,
    TrainingSet,
)
from neuroverdict.models.methods.evoked import (
    Average,
    EvokedSettings,
    RunningWaveforms,
    WaveformMethod,
)
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import Count, Counts, Names, Positive, Positives, Reject, Span
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.segment import Segment
from neuroverdict.transforms.bands import Bands
from neuroverdict.transforms.stockwell import stockwell_bands

_STEP_SECONDS = 0.1
_HORIZONTAL = re.compile(r".*(heo|h[\W_]eog|eog[\W_]?h|horiz).*", re.IGNORECASE)
_BESIDE_AN_EYE = re.compile(
    r".*canth.*|[lr]oc\b.*|lo[12]|[lr][\W_]?(eog|eye)|eog[\W_]?(l|r|left|right)", re.IGNORECASE
)


class StockwellKnnSettings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the paper's, where it gives any."""

    events: Names = ("triangle/predicted",)
    span: Span = (-0.2, 1.0)
    reject: Reject = 75.0
    ocular: Literal["auto", "off", "ica", "regression"] = "auto"
    counts: Annotated[tuple[Count | Literal["all"], ...], Meta(min_length=1)] = (4, 8, "all")
    """How many of the first epochs to average."""
    neighbours: Counts = (1, 3, 5, 7)
    time_widths: Positives = (0.1, 0.5)
    time_steps: Positives = (0.025, 0.05)
    band_widths: Positives = (5.0, 10.0)
    band_steps: Positives = (1.0, 2.0)
    electrodes: Count = 3
    severity: str | None = None
    """A cohort column to be estimated from the distance to the other class's mean."""
    heog: Literal["auto"] | Annotated[tuple[str, ...], Meta(max_length=2)] = "auto"
    """The horizontal EOG, as one bipolar channel or a pair. With none, saccades are kept."""
    saccade: Positive = 32.0
    """The step in µV that marks a saccade. The eyes give about 16 µV a degree."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for axis in ("time", "band"):
            if len(getattr(self, f"{axis}_widths")) != len(getattr(self, f"{axis}_steps")):
                raise InputError(f"{axis}_steps needs one step for each of {axis}_widths.")


def horizontal_eog(eog: Sequence[str]) -> tuple[str, ...]:
    """The bipolar channel, or the left and right pair, that the names show to be horizontal."""
    named = tuple(filter(_HORIZONTAL.fullmatch, eog))
    sides = tuple(filter(_BESIDE_AN_EYE.fullmatch, eog))
    if len(named) in (1, 2):
        return named
    return sides if len(sides) == 2 else ()


def largest_step(heog: Array, sfreq: float) -> float:
    """The largest change of the mean from one 100 ms to the next, in one row or between two.

    The difference of a pair cancels blinks, and the means pass over muscle noise and slow drift.
    """
    wave = heog[0] - heog[1] if len(heog) == 2 else heog[0]
    width = max(1, min(round(_STEP_SECONDS * sfreq), len(wave) // 2))
    sums = np.r_[0, np.cumsum(wave)]
    means = (sums[width:] - sums[:-width]) / width
    return float(np.abs(means[width:] - means[:-width]).max(initial=0))


class StockwellKnn(WaveformMethod[StockwellKnnSettings]):
    """The features are the averages of the first so many epochs, which the scorer transforms."""

    name = "stockwell-knn"
    settings_type = StockwellKnnSettings
    stored_defaults: ClassVar[Mapping[str, object]] = {"heog": ()}

    @classmethod
    def adapt(
        cls, settings: StockwellKnnSettings, montage: Montage, survey: Survey
    ) -> tuple[StockwellKnnSettings, list[str]]:
        if settings.severity and settings.severity.lower() not in survey.columns:
            raise InputError(
                f"severity={settings.severity} is no column of numbers in the cohort table. "
                f"Those are: {', '.join(sorted(survey.columns)) or 'none'}."
            )
        settings, notes = super().adapt(settings, montage, survey)
        if settings.heog == "auto":
            settings = msgspec.structs.replace(settings, heog=horizontal_eog(montage.eog))
            if not settings.heog:
                remedy = " Name it with the setting `heog=LEFT,RIGHT`." if montage.eog else ""
                notes.append(
                    f"Epochs with saccades are kept, as no horizontal EOG is known.{remedy}"
                )
        elif lacking := [name for name in settings.heog if name not in montage.eog]:
            raise InputError(
                f"heog names {', '.join(lacking)}, which is not an EOG channel of every recording. "
                f"Those are: {', '.join(montage.eog) or 'none'}. Name those, or set heog=off."
            )
        return settings, notes

    @property
    def preprocessing(self) -> Preprocessing:
        shared = super().preprocessing
        return replace(shared, eog=shared.eog or tuple(self.settings.heog))

    @property
    def averages(self) -> list[Average]:
        """One for each of `counts`, on a grid fine enough for the pass band."""
        s = self.settings
        rate = max(128, 4 * math.ceil(s.band[1]))
        return [Average(s.events, s.span, rate, None if n == "all" else n) for n in s.counts]

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> RunningWaveforms:
        return _Waveforms(self, wanted, signal_info.sfreq)

    def stockwell(self, freqs: Array, times: Array, dtype: DTypeLike = np.float64) -> Bands:
        """The transform of the averaged waveforms, with `times` counted from the marker."""
        grid, rate = self.averages[0].times, self.averages[0].rate
        return stockwell_bands(len(grid), rate, freqs, (times - grid[0]) * rate, dtype)

    def table_columns(self) -> FeatureColumns:
        """The mean magnitude in boxes of the search's smallest size, which tile the whole map."""
        s = self.settings
        n_freqs = max(1, round(min(*s.band_widths, s.band[1] - s.band[0])))
        lowest = math.ceil(s.band[0])
        lows = np.arange(lowest, max(s.band[1] - n_freqs + 1, lowest) + 0.5, n_freqs)
        width, n_times = min(*s.time_widths, s.span[1] - s.span[0]), 4
        starts = s.span[0] + width * np.arange(int((s.span[1] - s.span[0]) / width + 1e-9))
        freqs = (lows[:, None] + np.arange(n_freqs)).ravel()
        times = (starts[:, None] + np.arange(n_times) * width / n_times).ravel()
        stockwell, length = self.stockwell(freqs, times), len(self.averages[0].times)
        names = [
            f"magnitude {channel} {low:g}-{low + n_freqs - 1:g} Hz {round(1000 * start)} to "
            f"{round(1000 * (start + width))} ms {count} epochs"
            for count, channel, low, start in product(s.counts, self.montage.names, lows, starts)
        ]

        def convert(features: Array) -> Array:
            maps: Array = stockwell.magnitude(features.reshape(-1, length))
            boxes: Array = maps.reshape(-1, len(lows), n_freqs, len(starts), n_times)
            return np.ravel(boxes.mean(axis=(2, 4)))

        return FeatureColumns(names, convert)

    def fit(self, training: TrainingSet) -> Fitted:
        return self.fit_folds(training, ())[0]

    def fit_folds(self, training: TrainingSet, folds: Sequence[Ints]) -> list[Fitted]:
        """The fit on everyone, and one without the subjects of each fold, from a single search."""
        s, (_, freqs, times) = self.settings, self._grid
        masks = [np.isin(training.groups, subjects) for subjects in folds]
        labels = [training.y, *(training.y[~mask] for mask in masks)]
        search = NeighbourSearch(
            training.y,
            training.groups,
            list(dict.fromkeys(k for y in labels for k in self._usable(y))),
            sliding_slices(freqs, s.band_widths, s.band_steps, closed=True),
            sliding_slices(times, s.time_widths, s.time_steps, closed=False),
            masks,
        )
        columns, whole = self.columns, self.stockwell(freqs, times, np.float32)
        cells = len(search.neighbours), len(search.bands), len(search.windows)
        merits = np.empty((len(labels), len(columns), len(self.montage.channels), *cells), "f4")
        for channel in range(merits.shape[2]):
            waves = [training.X[:, block[channel]] for block in columns]
            for count, own in enumerate(waves):
                # Counts beyond everyone's last epoch give the same averages.
                if count and np.array_equal(own, waves[count - 1]):
                    merits[:, count, channel] = merits[:, count - 1, channel]
                else:
                    merits[:, count, channel] = search.rate_boxes(whole.magnitude(own))
        return [
            self._choose(_rows(training, kept), own, search)
            for kept, own in zip(search.fits, merits, strict=True)
        ]

    @property
    def _grid(self) -> tuple[float, Array, Array]:
        """The time step, frequencies and times of the maps that are searched."""
        s = self.settings
        step = max(min(*s.time_steps, (s.span[1] - s.span[0]) / 2), 0.005)
        freqs = np.arange(math.ceil(s.band[0]), max(math.ceil(s.band[0]), s.band[1]) + 0.5)
        times = np.arange(math.ceil(s.span[0] / step - 1e-9), s.span[1] / step - 1e-9) * step
        return step, freqs, times

    def _usable(self, y: Ints) -> list[int]:
        """A vote of k needs k // 2 + 1 others in the smaller class."""
        return [k for k in self.settings.neighbours if k // 2 + 1 < np.bincount(y).min()] or [1]

    def _choose(self, training: TrainingSet, merits: Array, shared: NeighbourSearch) -> Fitted:
        """Take the best of the `merits` that one fit has in the `shared` search."""
        s, (step, freqs, times), usable = self.settings, self._grid, self._usable(training.y)
        merits = merits[:, :, [shared.neighbours.index(k) for k in usable]]
        search = NeighbourSearch(training.y, training.groups, usable, shared.bands, shared.windows)
        count, first, k, band, window = map(int, np.unravel_index(merits.argmax(), merits.shape))
        box = {"freqs": freqs[search.bands[band]], "times": times[search.windows[window]]}
        boxes = self.stockwell(**box).magnitude(training.X[:, self.columns[count]])
        boxes = boxes.reshape(*boxes.shape[:2], -1)
        chosen = search.add_electrodes(boxes, first, k, s.electrodes)
        examples = boxes[:, sorted(chosen)].reshape(len(boxes), -1)
        arrays = box | {"examples": examples, "classes": training.y, "k": np.array(usable[k])}
        if s.severity:
            arrays |= _fit_severity(examples, training.y, training.columns[s.severity.lower()])

        bands = [[freqs[part][0], freqs[part][-1]] for part in search.bands]
        windows = [[times[part][0], times[part][-1] + step] for part in search.windows]
        axes = {"count": s.counts, "electrode": self.montage.names, "neighbours": usable}
        axes |= {"band": np.round(bands, 6).tolist(), "window": np.round(windows, 6).tolist()}
        summary = self._summary(axes, merits, [self.montage.names[row] for row in chosen])
        return Fitted(self.columns[count][sorted(chosen)].ravel(), arrays, summary)

    @staticmethod
    def _summary(axes: Mapping[str, Any], merits: Array, electrodes: list[str]) -> dict[str, Any]:
        """What was chosen and, for each axis of the search, the mean and best accuracy along it."""
        best = np.unravel_index(merits.argmax(), merits.shape)
        summary = {name: values[i] for (name, values), i in zip(axes.items(), best, strict=True)}
        (low, high), (start, stop) = summary["band"], summary["window"]
        box = f"{low:g}-{high:g} Hz, {start * 1000:g}-{stop * 1000:g} ms"
        summary["selected"] = [f"{name} {box}, {summary['count']} epochs" for name in electrodes]
        summary["search"] = {}
        for axis, (name, values) in enumerate(axes.items()):
            others = tuple(i for i in range(merits.ndim) if i != axis)
            summary["search"][name] = {
                "values": list(values),
                "mean": merits.mean(axis=others, dtype=float).round(2).tolist(),
                "best": merits.max(axis=others).astype(float).round(2).tolist(),
            }
        return summary

    def _boxes(self, fitted: Fitted) -> Scorer:
        box = self.stockwell(fitted.arrays["freqs"], fitted.arrays["times"])
        length = len(self.averages[0].times)
        return lambda rows: box.magnitude(rows.reshape(-1, length)).reshape(len(rows), -1)

    def feature_channels(self, fitted: Fitted) -> list[set[str]]:
        names, length = self.montage.names, len(self.averages[0].times)
        return [{names[first // length % len(names)]} for first in fitted.wanted[::length]]

    def scorer(self, fitted: Fitted) -> Scorer:
        boxes, a, k = self._boxes(fitted), fitted.arrays, int(fitted.arrays["k"])

        def score(rows: Array) -> Array:
            distances = squared_distances(a["examples"], boxes(rows))
            return vote_margins(nearest_by_class(distances, a["classes"], k), k)

        return score

    def estimates(self, fitted: Fitted) -> Mapping[str, Scorer]:
        if "severity_line" not in fitted.arrays:
            return {}
        boxes, centre = self._boxes(fitted), fitted.arrays["severity_centre"]
        slope, intercept = fitted.arrays["severity_line"]
        column = str(self.settings.severity).lower()
        return {
            column: lambda rows: slope * np.linalg.norm(boxes(rows) - centre, axis=1) + intercept
        }


class _Waveforms(RunningWaveforms):
    """Averages of unit-energy epochs, which leave out those with a saccade."""

    unit_energy = True

    def __init__(self, method: StockwellKnn, wanted: Ints, sfreq: float) -> None:
        super().__init__(method, wanted, sfreq)
        self._heog = [method.preprocessing.eog.index(name) for name in method.settings.heog]
        self._limit = method.settings.saccade * 1e-6

    def add(self, segment: Segment) -> str | None:
        eog = segment.eog if self._heog else None
        if eog is not None and largest_step(eog[self._heog], self._sfreq) >= self._limit:
            return "saccade"
        return super().add(segment)


def _rows(training: TrainingSet, kept: Mask) -> TrainingSet:
    columns = {name: values[kept] for name, values in training.columns.items()}
    X, y, groups = training.X[kept], training.y[kept], training.groups[kept]
    return replace(training, X=X, y=y, groups=groups, columns=columns)


def _fit_severity(examples: Array, y: Ints, severity: Array) -> dict[str, Array]:
    """Ridge regression on the standardised distance, over the subjects who have a score."""
    from sklearn.linear_model import Ridge

    scored = np.isfinite(severity)
    if scored.sum() < 2:
        raise InputError("Too few subjects have a severity score. Fill in more, or leave it unset.")
    centre = examples[y == 0].mean(axis=0)
    distances = np.linalg.norm(examples[scored] - centre, axis=1)
    ridge = Ridge(alpha=distances.var() or 1.0).fit(distances[:, None], severity[scored])
    return {"severity_centre": centre, "severity_line": np.r_[ridge.coef_, ridge.intercept_]}
