"""The protocol that every method follows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import MethodSettings
from neuroverdict.streaming.conditioner import Conditioning
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows

if TYPE_CHECKING:
    from neuroverdict.models.classifier import MethodClassifier

S = TypeVar("S", bound=MethodSettings)
Scorer = Callable[[Array], Array]
"""Rows of the wanted features to one score a row. Above zero favours the positive class."""


class Accumulator(Protocol):
    """Windows or epochs in, the features of all the evidence so far out, in bounded memory."""

    def add(self, segment: Segment) -> str | None:
        """Take a clean segment, or return why the method has no use for it."""
        ...

    def features(self) -> Array:
        """The wanted features, in order. NaN stands for one that no evidence bears on yet."""
        ...


@dataclass(frozen=True)
class Feed:
    """What an accumulator is fed with."""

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


@dataclass(frozen=True)
class Training:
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


@dataclass(frozen=True)
class Banking:
    """For a method that scores successive stretches, and averages those scores.

    A stretch closes with window number `first`, and then after `every` further windows. The open
    stretch counts in proportion to what is new in it, so the score moves with each window.
    """

    first: int
    every: int

    def closed(self, count: int) -> int:
        return 0 if count < self.first else (count - self.first) // self.every + 1

    def open_share(self, count: int) -> float:
        return 1.0 if count < self.first else (count - self.first) % self.every / self.every

    def pool(self, count: int, current: float, closed_sum: float) -> float:
        share = self.open_share(count)
        return (closed_sum + share * current) / (self.closed(count) + share)


NO_BANKING = Banking(np.iinfo(np.int64).max, 1)


class Method(ABC, Generic[S]):
    """A way from signal to a score, settled on its settings and channels."""

    name: ClassVar[str]
    settings_type: ClassVar[type[MethodSettings]]
    linked_ears: ClassVar[bool] = False
    takes_norms: ClassVar[bool] = False

    def __init__(self, settings: S, montage: Montage) -> None:
        self.settings = settings
        self.montage = montage

    @classmethod
    def adapt(cls, settings: S, montage: Montage, survey: Survey) -> tuple[S, list[str]]:
        """Fit the settings to what the cohort holds, with a note for each change."""
        return settings, []

    @property
    def conditioning(self) -> Conditioning:
        """Windows of a fast stream are decimated. Epochs are not, so that markers stay exact."""
        lowest_rate = 300 if isinstance(self.cutting, Windows) else math.inf
        return self.montage.conditioning(self.settings, lowest_rate=lowest_rate)

    @property
    def banking(self) -> Banking:
        return NO_BANKING

    @property
    def covariates(self) -> tuple[str, ...]:
        """The facts about a subject, such as age, that are among the features."""
        return ()

    @property
    @abstractmethod
    def cutting(self) -> Windows | Epochs: ...

    @property
    @abstractmethod
    def n_features(self) -> int: ...

    @abstractmethod
    def accumulator(self, feed: Feed, wanted: Ints) -> Accumulator: ...

    @abstractmethod
    def fit(self, training: Training) -> Fitted:
        """Make every choice that depends on data, from `training` alone."""

    @abstractmethod
    def scorer(self, fitted: Fitted) -> Scorer: ...

    def estimates(self, fitted: Fitted) -> Mapping[str, Scorer]:
        """Estimators of cohort columns, such as a severity score, by column name."""
        return {}

    def estimator(self, seed: int = 0) -> "MethodClassifier":
        from neuroverdict.models.classifier import MethodClassifier

        return MethodClassifier(self, seed)
