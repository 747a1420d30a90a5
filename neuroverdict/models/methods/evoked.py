"""What the stimulus-locked methods share: their settings, and averages on a fixed time grid."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
import scipy
from msgspec import Meta

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.method import Method, SignalInfo, Survey
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import Band, MethodSettings, Names, S, Span
from neuroverdict.streaming.epochs import Epochs, Response
from neuroverdict.streaming.markers import ANY_MARKER
from neuroverdict.streaming.ocular import FRONTAL, Ocular
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.segment import Segment

OcularKind = Literal["auto", "off", "ica", "regression"]
OcularSeconds = Annotated[float, Meta(ge=5, le=600)]


class EvokedSettings(MethodSettings, kw_only=True, frozen=True):
    """What every stimulus-locked method can be told. Times are in seconds from the marker."""

    band: Band = (0.1, 30.0)
    events: Names = ("target",)
    span: Span = (-0.2, 0.8)
    ocular: OcularKind = "off"
    ocular_seconds: OcularSeconds = 20.0
    response: str | None = None
    """The marker of a button press. If set, an epoch without one in time is rejected."""
    response_span: Span = (0.15, 1.15)
    response_events: tuple[str, ...] = ()
    """The events that call for a press. By default all do."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_events(self.events)


def check_events(events: tuple[str, ...]) -> None:
    """Refuse `*`, which is no condition."""
    if ANY_MARKER in events:
        raise InputError("events takes the markers' own labels, not *. `inspect` lists them.")


E = TypeVar("E", bound=EvokedSettings)


def fit_span(span: tuple[float, float], info: StreamInfo) -> tuple[float, float]:
    """The part of `span` that a stream can serve, which is less if it is already cut in epochs."""
    if info.epoch_span is None:
        return span
    fitted = max(span[0], info.epoch_span[0]), min(span[1], info.epoch_span[1])
    if fitted[1] - fitted[0] < min(0.2, span[1] - span[0]):
        raise InputError(
            f"The epochs of {info.name} run from {info.epoch_span[0]:g} to {info.epoch_span[1]:g} "
            f"s, and hold too little of {shown(span)}. Choose other times with the setting "
            "`span=FROM,TO`."
        )
    return fitted


def fit_spans(settings: S, survey: Survey) -> tuple[S, list[str]]:
    """Cut the settings' spans to what every recording can serve, with a note for each change."""
    notes = []
    for key in (name for name in ("span", "mmn_span") if hasattr(settings, name)):
        span = reduce(fit_span, survey.infos, getattr(settings, key))
        if span != getattr(settings, key):
            settings = msgspec.structs.replace(settings, **{key: span})
            notes.append(f"The recordings are already cut in epochs, so {key}={shown(span)}.")
    return settings, notes


def fit_ocular(
    settings: Any, montage: Montage, infos: Sequence[StreamInfo]
) -> tuple[Any, list[str]]:
    """Settle the setting `ocular=auto`, with a note if it is off. Refuse what cannot be done."""
    if settings.ocular == "auto":
        can_correct = montage.eog and all(info.epoch_span is None for info in infos)
        settings = msgspec.structs.replace(settings, ocular="ica" if can_correct else "off")
        if not can_correct:
            return settings, ["Blinks are not corrected, for want of continuous EOG channels."]
    elif settings.ocular != "off" and not montage.eog:
        frontal = len(montage.names) > 2 and set(FRONTAL) & set(montage.names)
        if settings.ocular == "regression" or not frontal:
            raise InputError(
                f"ocular={settings.ocular} needs EOG channels in every recording (ICA can "
                f"make do with one of {', '.join(FRONTAL)}). Name them, or set ocular=off."
            )
    return settings, []


def corrected_epochs(
    spans: Mapping[str, tuple[float, float]], settings: Any, **further: Any
) -> Epochs:
    """Epochs with the `ocular` and `response` of these settings. `further` sets any other field."""
    ocular = response = None
    if settings.ocular in ("ica", "regression"):
        ocular = Ocular(settings.ocular, settings.ocular_seconds)
    if settings.response:
        events = settings.response_events or getattr(settings, "events", tuple(spans))
        response = Response(settings.response, events, settings.response_span)
    return Epochs(spans, response=response, ocular=ocular, **further)


class EvokedMethod(Method[E]):
    """A method whose evidence is the epochs at the markers that `events` names."""

    @property
    def spans(self) -> Mapping[str, tuple[float, float]]:
        """The epoch that is cut at each event."""
        return dict.fromkeys(self.settings.events, self.settings.span)

    @classmethod
    def adapt(cls, settings: E, montage: Montage, survey: Survey) -> tuple[E, list[str]]:
        settings, notes = fit_spans(settings, survey)
        settings, more = fit_ocular(settings, montage, survey.infos)
        return settings, notes + more

    @property
    def preprocessing(self) -> Preprocessing:
        eog = () if self.settings.ocular == "off" else self.montage.eog
        return replace(super().preprocessing, eog=eog)

    @property
    def segmentation(self) -> Epochs:
        return corrected_epochs(self.spans, self.settings)


def time_grid(span: tuple[float, float], rate: float) -> Array:
    """The times in `span` at multiples of 1 / `rate`, which are the same for every stream."""
    return np.arange(round(span[0] * rate), round(span[1] * rate) + 1) / rate


@lru_cache(maxsize=8)
def _interpolation(
    first: float, count: int, sfreq: float, span: tuple[float, float], rate: float
) -> Array:
    """Takes an epoch onto the grid. It has been low-passed, so a cubic spline is close to exact."""
    times = first + np.arange(count) / sfreq
    # A few samples for each point of the grid are enough, however fast the stream.
    step = max(1, int(sfreq / (4 * rate)))
    grid = np.clip(time_grid(span, rate), times[0], times[-1])
    matrix = np.zeros((count, len(grid)))
    spline = scipy.interpolate.CubicSpline(times[::step], np.eye(len(times[::step])))
    matrix[::step] = spline(grid).T
    return np.where(np.abs(matrix) > 1e-12, matrix, 0)


@dataclass(frozen=True)
class Average:
    """An average of the epochs of `events`: of all of them, or of the `first` so many."""

    events: tuple[str, ...]
    span: tuple[float, float]
    rate: float
    first: int | None = None

    @property
    def times(self) -> Array:
        """The seconds from the marker at which the average is kept."""
        return time_grid(self.span, self.rate)


class WaveformMethod(EvokedMethod[E]):
    """A method whose features are averaged waveforms, laid end to end."""

    @property
    @abstractmethod
    def averages(self) -> list[Average]:
        """The averages that are kept of every channel."""

    @property
    def columns(self) -> list[Ints]:
        """For each average, where its (n_channels, n_times) values lie among the features."""
        n_channels = len(self.montage.channels)
        ends = np.cumsum([0] + [n_channels * len(average.times) for average in self.averages])
        return [np.arange(start, end).reshape(n_channels, -1) for start, end in pairwise(ends)]

    @property
    def n_features(self) -> int:
        return sum(block.size for block in self.columns)

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> "RunningWaveforms":
        return RunningWaveforms(self, wanted, signal_info.sfreq)


class RunningWaveforms:
    """The running averages of a `WaveformMethod`. `wanted` names whole waveforms."""

    unit_energy = False
    """Whether each epoch is scaled to an RMS of 1 on every channel before it is added."""

    def __init__(self, method: WaveformMethod[Any], wanted: Ints, sfreq: float) -> None:
        self._sfreq, self._averages, columns = sfreq, method.averages, method.columns
        self._rows = [np.flatnonzero(np.isin(block[:, 0], wanted)) for block in columns]
        self._sums = [np.zeros(c[rows].shape) for c, rows in zip(columns, self._rows, strict=True)]
        self._counts = [0] * len(columns)

    def add(self, segment: Segment) -> str | None:
        """Add an epoch to each average that takes its marker and is not yet full."""
        for i, (average, rows) in enumerate(zip(self._averages, self._rows, strict=True)):
            if len(rows) and segment.label in average.events and self._counts[i] != average.first:
                data = segment.data[rows]
                waves = data @ _interpolation(
                    segment.first_time, data.shape[1], self._sfreq, average.span, average.rate
                )
                if self.unit_energy:
                    waves /= np.sqrt(np.mean(waves**2, axis=1, keepdims=True)) + 1e-60
                self._sums[i] += waves
                self._counts[i] += 1
        return None

    def features(self) -> Array:
        """The wanted waveforms, with NaN for an average that has no epoch yet."""
        pairs = zip(self._sums, self._counts, strict=True)
        return np.concatenate([total.ravel() / (count or np.nan) for total, count in pairs])
