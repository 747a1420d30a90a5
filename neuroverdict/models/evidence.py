"""The one path from a stream's events to a method's features, for training and live runs alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.confidence.familiarity import N_TRAITS, signal_traits
from neuroverdict.models.method import Feed, Method
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import EpochCutter, Epochs
from neuroverdict.streaming.gate import Limit
from neuroverdict.streaming.ocular import Submit
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Cutter, Segment
from neuroverdict.streaming.windows import WindowCutter


class Evidence:
    """Push events into `cutter`, and `take` each segment that comes out."""

    def __init__(
        self,
        method: Method[Any],
        info: StreamInfo,
        wanted: Ints,
        covariates: Mapping[str, float],
        submit: Submit | None = None,
    ) -> None:
        cutting, limit = method.cutting, Limit(method.settings.reject)
        self.cutter: Cutter = (
            EpochCutter(cutting, method.conditioning, limit, info, 0, submit)
            if isinstance(cutting, Epochs)
            else WindowCutter(cutting, method.conditioning, limit, info, 0)
        )
        conditioner = self.cutter.conditioner
        feed = Feed(conditioner.sfreq, conditioner.power_gain, covariates)
        self._accumulator = method.accumulator(feed, wanted)
        self._traits = RunningMean((N_TRAITS,))
        self.tally = Tally()

    def take(self, segment: Segment) -> bool:
        """Count a segment, and return whether it became evidence."""
        unused = None if segment.fault else self._accumulator.add(segment)
        self.tally.count(segment, unused)
        if segment.fault or unused:
            return False
        self._traits.add(signal_traits(segment.data, self.cutter.conditioner.sfreq))
        return True

    def features(self) -> Array:
        return np.asarray(self._accumulator.features(), float)

    def traits(self) -> Array:
        return self._traits.mean
