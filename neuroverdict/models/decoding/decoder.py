"""A decoder's fitted parts, and the features of each single epoch or window that it scores."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.decision.fitted_method import FittedMethod
from neuroverdict.models.decoding.choice import ChoiceModel
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.method import Method, SignalInfo, Wrapper
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows

DECODER = "decoder"
"""The `method` of a decoder's model and of its messages."""
EVENT = "epoch"
"""The one event of a decoder's method. Every epoch is scored under it, whatever its marker."""
MEMORY_SECONDS = 3.0
"""By default, the verdict on a state follows this much signal."""


@dataclass(frozen=True)
class Decoder:
    """Two classes take one member. With more, each class has one against the rest."""

    members: Sequence[FittedMethod]
    classes: tuple[str, ...]
    """In the order of the members. The first is the positive class."""
    priors: tuple[float, ...]
    """The classes' shares of the training epochs. States are taken as equally likely."""
    markers: tuple[str, ...]
    """The markers at which epochs are cut. `*` is any stimulus. Empty for windows."""
    choice: ChoiceModel | None = None
    threshold: float | None = None
    """The probability at which a choice is decided. None if it never is."""

    def probabilities(self, scores: Sequence[float], count: int = 1) -> list[float]:
        """Of each class, from each member's mean score over `count` trials."""
        ratios = [
            math.exp(model.calibration.log_odds_at(score, count))
            for model, score in zip(self.members, scores, strict=True)
            if model.calibration
        ]
        if len(ratios) == 1:
            ratios.append(1 / ratios[0])
        each = [p * r / (p * r + 1 - p) for p, r in zip(self.priors, ratios, strict=True)]
        return [share / sum(each) for share in each]


class _LatestTrial:
    """An accumulator that starts afresh with each segment."""

    def __init__(self, method: Method[Any], signal_info: SignalInfo, wanted: Ints) -> None:
        self._method, self._signal_info, self._wanted = method, signal_info, wanted
        self._latest = method.accumulator(signal_info, wanted)

    def add(self, segment: Segment) -> str | None:
        self._latest = self._method.accumulator(self._signal_info, self._wanted)
        return self._latest.add(replace(segment, label=EVENT))

    def features(self) -> Array:
        return self._latest.features()


class _SingleTrials(Wrapper):
    def __init__(self, method: Method[Any], segmentation: Windows | Epochs) -> None:
        super().__init__(method)
        self._segmentation = segmentation

    @property
    def segmentation(self) -> Windows | Epochs:
        return self._segmentation

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> _LatestTrial:
        return _LatestTrial(self.method, signal_info, wanted)


def trial_evidence(
    method: Method[Any],
    markers: Iterable[str],
    front_end: FrontEnd,
    live: bool = False,
    groups: bool = False,
) -> Evidence:
    """The usual signal path, whose `features` are those of the latest trial.

    Epochs are cut at `markers` and, with `groups`, at those such as `A|B` that hold one of them.
    """
    cuts = method.segmentation
    if isinstance(cuts, Epochs):
        spans = dict.fromkeys(markers, cuts.spans[EVENT])
        cuts = replace(cuts, spans=spans, separator="|" if groups else None)
    return Evidence(_SingleTrials(method, cuts), front_end, np.arange(method.n_features), {}, live)
