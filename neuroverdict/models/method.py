"""The protocol that every method follows, and the base of those that change another method.

Scores are averaged over successive stretches of signal alike in live runs and in validation.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from neuroverdict.base.errors import InputError
from neuroverdict.base.plugins import code_digest
from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import MethodSettings
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows

S = TypeVar("S", bound=MethodSettings)
Scorer = Callable[[Array], Array]
"""Rows of the wanted features to one score a row. Above zero favours the positive class."""


@dataclass(frozen=True)
class ScoreAveraging:
    """When the stretches that a method scores separately come to an end.

    A stretch closes with window number `first`, and then after `every` further windows.
    """

    first: int
    every: int

    def closed(self, count: int) -> int:
        """The number of stretches that are complete after `count` accepted windows."""
        return 0 if count < self.first else (count - self.first) // self.every + 1

    def open_share(self, count: int) -> float:
        """The part of the open stretch that no closed stretch covers, from 0 to 1."""
        return 1.0 if count < self.first else (count - self.first) % self.every / self.every


NO_AVERAGING = ScoreAveraging(np.iinfo(np.int64).max, 1)


class RunningScore:
    """The mean score of the closed stretches and of the open one.

    The open stretch counts in proportion to what is new in it, so the mean moves with each window.
    """

    def __init__(self, averaging: ScoreAveraging) -> None:
        self._averaging = averaging
        self._closed, self._closed_sum = 0, 0.0

    def update(self, count: int, score: float) -> float:
        """Take the score after `count` windows, and return the mean.

        Counts must rise. Any count may be skipped except one at which a stretch closes.
        """
        if self._averaging.closed(count) > self._closed:
            self._closed += 1
            self._closed_sum += score
        share = self._averaging.open_share(count)
        return (self._closed_sum + share * score) / (self._closed + share)


class Accumulator(Protocol):
    """Windows or epochs in, the features of all the evidence so far out, in bounded memory."""

    def add(self, segment: Segment) -> str | None:
        """Take a clean segment, or return why the method has no use for it."""
        ...

    def features(self) -> Array:
        """The wanted features, in order. NaN stands for one that no evidence bears on yet."""
        ...


@dataclass(frozen=True)
class SignalInfo:
    """What an accumulator needs to know of the signal that it is given."""

    sfreq: float
    """The rate of the segments, after any decimation."""
    power_gain: Callable[[Array], Array]
    covariates: Mapping[str, float]


@dataclass(frozen=True)
class Survey:
    """What can be known of a cohort without its labels or its signal."""

    infos: Sequence[StreamInfo]
    columns: Mapping[str, bool]
    """The numeric columns of the cohort table, and whether every subject has a value."""
    markers: Callable[[], Sequence[Mapping[str, int]]] = list
    """Counts each subject's markers by label. It reads the recordings, so call it sparingly."""


@dataclass(frozen=True)
class TrainingSet:
    """All the features of the training subjects. A subject may have several rows."""

    X: Array
    y: Ints
    """1 for the positive class, 0 for the other."""
    groups: Ints
    """Each row's subject. Any search inside a fit must keep a subject's rows together."""
    seed: int = 0
    norms: Array | None = None
    """Rows of a separate healthy cohort."""
    columns: Mapping[str, Array] = field(default_factory=dict)
    """The cohort table's numeric columns, row by row, with NaN for an empty cell."""


@dataclass(frozen=True)
class Fitted:
    """All that a fit leaves behind, in a form that is stored without pickle."""

    wanted: Ints
    """The features that the scorer needs, and thus the only ones that a run computes."""
    arrays: Mapping[str, NDArray[Any]]
    summary: Mapping[str, Any]
    """What was chosen, as JSON values. `selected` names the features for people."""


class FeatureColumns(NamedTuple):
    """The headings of a feature table, and the function from an accumulator's features to a row.

    A unit follows the name in parentheses. A column without one is a pure number.
    """

    names: list[str]
    convert: Callable[[Array], Array] = np.asarray


@runtime_checkable
class SharesFolds(Protocol):
    """A method that makes the fits of a cross-validation faster together than one by one."""

    def fit_folds(self, training: TrainingSet, folds: Sequence[Ints]) -> list[Fitted]:
        """What `fit` gives for everyone, and then without the subjects of each fold."""
        ...


class Method(ABC, Generic[S]):
    """A way from signal to a score, settled on its settings and channels.

    `settings` is an instance of `settings_type`, and `montage.channels` are the rows of every
    segment. Preprocessing, artifact rejection, validation, calibration, the model file and the
    live loop are the same for all methods.
    """

    name: ClassVar[str]
    """What `--method` takes, and what a model file stores."""
    settings_type: ClassVar[type[MethodSettings]] = MethodSettings
    linked_ears: ClassVar[bool] = False
    """Whether `reference=auto` takes the ears where they were recorded."""
    takes_norms: ClassVar[bool] = False
    """Whether `fit` uses `TrainingSet.norms`."""
    quick_fit: ClassVar[bool] = False
    """Whether a fit has no search in it, so that training can afford more of them."""
    stored_defaults: ClassVar[Mapping[str, object]] = {}
    """The value of each setting in a model file that was written before the setting existed."""

    def __init__(self, settings: S, montage: Montage) -> None:
        self.settings = settings
        self.montage = montage

    @classmethod
    def adapt(cls, settings: S, montage: Montage, survey: Survey) -> tuple[S, list[str]]:
        """Fit the settings to what the cohort holds, with a note for each change."""
        return settings, []

    @property
    def preprocessing(self) -> Preprocessing:
        """Windows of a fast stream are decimated. Epochs are not, so that markers stay exact."""
        lowest_rate = 300 if isinstance(self.segmentation, Windows) else math.inf
        return self.montage.preprocessing(self.settings, lowest_rate=lowest_rate)

    @property
    def averaging(self) -> ScoreAveraging:
        """The stretches of signal that are scored separately. By default there is only one."""
        return NO_AVERAGING

    @property
    def covariates(self) -> tuple[str, ...]:
        """The facts about a subject, such as age, that are among the features."""
        return ()

    @property
    @abstractmethod
    def segmentation(self) -> Windows | Epochs:
        """How the stream is cut: into rolling windows, or into epochs at markers."""

    @property
    @abstractmethod
    def n_features(self) -> int:
        """How many features there are to choose from. Stored models rely on their order."""

    @property
    def feature_names(self) -> list[str]:
        """A different name for each feature, to head the columns of a feature table."""
        return [f"feature {number}" for number in range(1, self.n_features + 1)]

    def table_columns(self) -> FeatureColumns:
        """The columns of the feature table. By default they are the features, as they are named."""
        names = list(self.feature_names)
        if not len(names) == len(set(names)) == self.n_features:
            raise InputError(
                f"The method {self.name} has {self.n_features} features, and its feature_names "
                f"gives {len(set(names))} different names. Make it give one for each feature."
            )
        return FeatureColumns(names)

    @property
    def cache_key(self) -> tuple[object, ...]:
        """All that cached features depend on, apart from the recording and our own code."""
        return self.name, self.settings, self.montage, code_digest(type(self))

    @abstractmethod
    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> Accumulator:
        """A new accumulator for one stream, of the features whose indices are `wanted`."""

    @abstractmethod
    def fit(self, training: TrainingSet) -> Fitted:
        """Make every choice that depends on data, from `training` alone."""

    @abstractmethod
    def scorer(self, fitted: Fitted) -> Scorer:
        """The function from (n_rows, n_wanted) features to scores, built from `fitted` alone."""

    def feature_channels(self, fitted: Fitted) -> Sequence[Collection[str]] | None:
        """The names of the channels that each selected feature uses. Empty if it uses all alike.

        A model does not decide if it rests on a rebuilt channel. With None, it is taken to rest on
        each of its channels, so it does not decide while any one is rebuilt.
        """
        return None

    def estimates(self, fitted: Fitted) -> Mapping[str, Scorer]:
        """Estimators of cohort columns, such as a severity score, by column name."""
        return {}


class Wrapper(Method[Any]):
    """Cuts the signal, fits and scores as `method` does. A subclass makes the accumulator."""

    def __init__(self, method: Method[Any]) -> None:
        super().__init__(method.settings, method.montage)
        self.method = method
        self.name = method.name  # type: ignore[misc]

    @property
    def preprocessing(self) -> Preprocessing:
        return self.method.preprocessing

    @property
    def segmentation(self) -> Windows | Epochs:
        return self.method.segmentation

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.method.covariates

    @property
    def n_features(self) -> int:
        return self.method.n_features

    def fit(self, training: TrainingSet) -> Fitted:
        return self.method.fit(training)

    def scorer(self, fitted: Fitted) -> Scorer:
        return self.method.scorer(fitted)
